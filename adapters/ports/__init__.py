"""The interfaces through which adapters call the daemon. The daemon implements them, so no adapter imports it."""

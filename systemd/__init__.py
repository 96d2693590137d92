"""The systemd unit that `flowdispatch init --service` writes."""

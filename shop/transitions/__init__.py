"""Pure functions that derive the next floor state from an event. `apply.apply_event` is the entry point."""

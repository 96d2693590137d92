"""The demo: the daemon and the virtual factory on one embedded broker, and a view of their lists."""

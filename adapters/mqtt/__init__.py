"""The MQTT adapter: topic names, message encoding, and the connections of the daemon and of the commands."""

"""A plant's existing MQTT topics, mapped to events."""

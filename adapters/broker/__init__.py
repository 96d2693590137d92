"""Says where the broker is and which topics a shop uses. Every adapter that speaks MQTT builds on this."""

"""Outside forms (MQTT, files, the journal) to events and back."""

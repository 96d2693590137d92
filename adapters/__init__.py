"""Translates outside formats and protocols, such as MQTT, HTTP, files and the journal, to events and back."""

"""Turns the raw signals of machines, and other systems' MQTT messages, into events.

`processor` is the entry point for every source of readings. It uses `debouncer` for states and `counters` for pieces.
`mapped_topics` is the source that listens to MQTT topics, with `readers` and `payloads` to interpret the messages.
"""

"""Turns the raw signals of machines, and other systems' MQTT messages, into events.

`processor` is the entry point for every source of readings. It uses `debouncer` for states and `counters` for pieces,
and submits events through `outbox`. For `counters`, `counter_filter` weighs the readings, `attribution` finds the order
that the pieces belong to, and `bookings` builds the event.

`mapped_topics` is the source that listens to MQTT topics, with `readers` and `payloads` to interpret the messages.
"""

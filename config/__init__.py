"""The files that `flowdispatch init` writes: the starter shop file, the examples, and Mosquitto's configuration.

`mosquitto.acl` is a template, which `adapters/export/deployment.py` fills in. That module replaces the names that begin
with `my-`, repeats the last block for each machine, and expects a one-line comment above the Sparkplug user.
"""

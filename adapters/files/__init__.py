"""Reads and writes local files: text in any encoding, the shop file and its edits, and durable saving."""

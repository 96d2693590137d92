"""Reads the shop file, and edits it without losing its comments."""

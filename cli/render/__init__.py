"""Formats the results of the commands as text for a terminal."""

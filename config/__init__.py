"""Example shops and the starting file, shipped as package data."""

"""Reads text files in any encoding, and saves files safely."""

"""Solves a fixed problem with one or more methods, and compares the checked results."""

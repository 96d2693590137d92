"""Compares an ERP's export with the order book, and finds the events that make the order book agree with it."""

"""Exchanges orders and results with an ERP: the sync, the watched folder and the scheduled export."""

"""Fits one new order into the current plan, to quote a due date for it. Start with `search`."""

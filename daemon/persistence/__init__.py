"""Writes plans and snapshots to the journal, and rebuilds earlier states from it."""

"""The journal: accepted events, published plans and snapshots of the floor, in SQLite."""

"""Serves the planner's board: its views, exports and shop-file edits. None of it runs on the loop."""

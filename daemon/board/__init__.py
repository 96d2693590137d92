"""Serves the planner's board: its views, exports, uploads and shop-file edits. None of it runs on the loop."""

"""Answers to a planner's questions. They change nothing."""

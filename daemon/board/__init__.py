"""What the planner's board asks of the daemon. None of it runs on the decision loop."""

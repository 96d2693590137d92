"""The search methods. Each takes a `Search` and offers it plans until the budget is spent."""

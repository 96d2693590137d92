"""The shop, its floor and its plans: pure data and rules, with no I/O and no clock."""

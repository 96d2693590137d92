"""The rules that say when to plan again, and what a new plan must respect besides the shop's constraints."""

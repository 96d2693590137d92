"""One more order squeezed into a plan: as early as the others allow, or by a date at the least cost to them."""

"""SimPy models of the shop: the check of every plan, and the virtual factory."""

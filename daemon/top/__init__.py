"""flowdispatch: checked dispatch lists for shops whose work flows through stages of parallel machines."""

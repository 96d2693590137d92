"""Planning from files, with no broker: load a problem, plan it, and give the result as data or as print."""

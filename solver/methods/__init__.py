"""The classic methods, one file each. A method takes a `SearchContext` and returns the best solution that it finds."""

"""A kept moment of the journal, for people and for programs."""

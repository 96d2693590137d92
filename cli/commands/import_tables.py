"""`flowdispatch import`: turns tables of routings and machines into a shop file."""


def import_() -> None:
    """Create or update a shop file from a table of routings and a table of machines."""
    raise NotImplementedError

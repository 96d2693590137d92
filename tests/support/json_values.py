"""Compares JSON values of which one may have gained keys."""


def contains(found, wanted):
    """Return whether a JSON value has all that is wanted. Its objects may have more keys."""
    if isinstance(wanted, dict):
        return isinstance(found, dict) and all(key in found and contains(found[key], wanted[key]) for key in wanted)
    if isinstance(wanted, list):
        return len(found) == len(wanted) and all(map(contains, found, wanted, strict=False))
    return found == wanted

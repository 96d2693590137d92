"""Rounds the figures of a time study."""


def round_significant(number: float, digits: int = 3) -> float:
    """Round to so many significant digits. The default is as many as an estimate can bear."""
    return float(f"{number:.{digits}g}")


def trim_float_error(number: float) -> float:
    """Round away the error of floating-point arithmetic."""
    return round_significant(number, 10)

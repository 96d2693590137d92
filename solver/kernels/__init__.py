"""The compiled code. Times are integers, and everything works in arrays that the caller owns."""

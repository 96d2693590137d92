"""The solver's inner loops, compiled with numba.

Times are integers. A kernel allocates nothing: it works in arrays that the caller owns.
"""

"""Answers questions about a plan or a history: quotes, what-ifs, risk, lateness and standard times.

Everything here is a computation on values that the caller supplies. It does no I/O and reads no clock.
"""

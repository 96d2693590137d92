"""Explains why an order ends when it does, by giving a cause to every moment from its arrival to its end.

`order_history` covers the past and `critical_chain` the planned future, both as the spans of `spans`.
`machine_timeline` says what a planned operation waits for on its machine. `waits` groups the spans, and `explanation`
and `summary` turn the groups into the answer.
"""

"""The virtual factory's untidy mode: a job shop whose people choose their own work and report it imperfectly.

`job_shop` defines the shop, `orders` draws what happens to each order, and `simulation` carries that out. The result is
a `history`, which `reporting` turns into messages and `frequencies` measures. None of them uses the floor state or its
transitions, so the history is an independent truth against which those can be judged.
"""

"""SimPy models of the shop, which show what happens when a plan is carried out.

`executor` executes fixed dispatch lists. `check` uses it to verify every plan, and `monte_carlo` to sample a plan's
end times. `factory` is a virtual factory that reports events and takes new lists, as a real one does.
`untidy` is one that ignores its lists and reports imperfectly.
"""

"""Makes plans: a workload goes in, and a plan comes out.

Start with `api.solve` for a search, and with `replan.quick_replan` for the immediate answer to an event. Both encode
the workload as a `problem.Problem`, whose terms `kernels.arrays` explains. `auto` is the default method, `methods`
holds the classic ones, `insertion` fits in a new order for a quote, and `kernels` holds the compiled inner loops.
"""

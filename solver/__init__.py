"""Floor state in, plan out: compiled kernels and the search methods built on them."""

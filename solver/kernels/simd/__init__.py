"""Kernels that evaluate sixteen candidates at once, one in each lane of a SIMD vector."""

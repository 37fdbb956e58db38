"""All that knows the compiler, numba."""

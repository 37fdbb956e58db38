"""Material laws. Each serves the compiled kernels on floats and the results on arrays."""

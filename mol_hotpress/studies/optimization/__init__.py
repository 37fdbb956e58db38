"""Find the best cycle that keeps within some limits."""

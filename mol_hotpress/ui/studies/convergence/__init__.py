"""How a study of convergence is asked for, and shown."""

"""Compare integrators on one mesh, at equal measured error."""

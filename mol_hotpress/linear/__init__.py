"""Solve the linear systems of implicit steps, ``(I - gamma J) x = b``."""

"""Refine the mesh, to see whether space or time limits the accuracy."""

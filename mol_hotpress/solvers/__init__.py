"""Stepping in time, and the equations that an implicit step has to solve."""

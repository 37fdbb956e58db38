"""Finite elements: from a case to the system dU/dt = R(t, U)."""

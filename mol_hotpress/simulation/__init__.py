"""Run a case: join the model, an integrator and a place for the results."""

from .api import Progress, resume, simulate

__all__ = ["Progress", "resume", "simulate"]

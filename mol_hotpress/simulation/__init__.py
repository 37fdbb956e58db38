"""Run a case: join the model, an integrator and a place for the results."""

from .api import resume, resume_store, run_in_memory, run_to_store, simulate
from .run import Progress

__all__ = ["Progress", "resume", "resume_store", "run_in_memory", "run_to_store", "simulate"]

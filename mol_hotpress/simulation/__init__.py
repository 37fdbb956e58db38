"""Run a case: join the model, an integrator and a place for the results."""

from .api import resume, resume_store, run_in_memory, run_to_store, simulate
from .attachment import PhysicsLike, with_physics
from .run import Progress

__all__ = [
    "PhysicsLike",
    "Progress",
    "resume",
    "resume_store",
    "run_in_memory",
    "run_to_store",
    "simulate",
    "with_physics",
]

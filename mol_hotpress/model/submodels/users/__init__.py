"""The submodel that runs a user's own fields, sources and tracers."""

from .outputs import outputs_for
from .submodel import UsersPhysics

__all__ = ["UsersPhysics", "outputs_for"]

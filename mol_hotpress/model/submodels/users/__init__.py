"""The submodel that runs a user's own fields, sources and tracers."""

from .submodel import UsersPhysics, outputs_for

__all__ = ["UsersPhysics", "outputs_for"]

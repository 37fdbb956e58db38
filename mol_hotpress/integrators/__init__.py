"""Time integrators. They see dU/dt = R(t, U), and know nothing of wood."""

from importlib import import_module

from ..errors import InputError
from .base import Problem, Settings, Stepper, Tally
from .marching import march

__all__ = ["Problem", "Settings", "Stepper", "Tally", "march", "stepper_class"]

_METHODS = {
    "scipy-bdf": ("scipy_ivp", "ScipyBdf"),
    "scipy-radau": ("scipy_ivp", "ScipyRadau"),
    "backward-euler": ("implicit", "BackwardEuler"),
    "bdf2": ("implicit", "Bdf2"),
    "forward-euler": ("forward_euler", "ForwardEuler"),
}
_BINDINGS = {
    "scikits.odes": ("cvode_odes", "OdesCvode"),
    "scikit-sundae": ("cvode_sundae", "SundaeCvode"),
}
_INSTALL = {
    "scikits.odes": 'Run `make setup`, or install SUNDIALS 6 and then `pip install ".[odes]"`',
    "scikit-sundae": "Run `pip install scikit-sundae`",
}


def stepper_class(method: str, binding: str = "auto") -> type[Stepper]:
    """Return the stepper for a method; for CVODE, that of the first binding that imports."""
    if method != "cvode":
        return _load(*_METHODS[method])
    for name in _BINDINGS if binding == "auto" else [binding]:
        try:
            return _load(*_BINDINGS[name])
        except ImportError as error:
            failure = f"{name} cannot be imported ({error}). {_INSTALL[name]}"
    raise InputError(f"solver.binding = {binding!r}: {failure}, or choose another binding.")


def _load(module: str, name: str) -> type[Stepper]:
    stepper: type[Stepper] = getattr(import_module(f".{module}", __name__), name)
    return stepper

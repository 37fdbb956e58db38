"""Time integrators. They see dU/dt = R(t, U), and know nothing of wood."""

from importlib import import_module

from mol_hotpress.errors import InputError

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
    "scikits.odes": "On Linux, `make setup` in a clone builds it. Or install SUNDIALS 7 and a C "
    'compiler, and then run `pip install ".[odes7]"` there.',
    "scikit-sundae": "On macOS, or x86-64 Windows or Linux, run `pip install scikit-sundae`.",
}


def stepper_class(method: str, binding: str = "auto") -> type[Stepper]:
    """Return the stepper for a method; for CVODE, that of the first binding that imports."""
    if method != "cvode":
        return _load(*_METHODS[method])
    failures = []
    for name in _BINDINGS if binding == "auto" else [binding]:
        try:
            return _load(*_BINDINGS[name])
        except ImportError as error:
            failures.append(f"- {name} cannot be imported ({error}). {_INSTALL[name]}")
    way_out = (
        "Until you have one, --set solver.method=scipy-bdf solves the same equations more slowly."
        if binding == "auto"
        else 'With solver.binding = "auto", any binding that is installed will do.'
    )
    raise InputError(
        "\n".join([f"solver.binding = {binding!r} finds no CVODE.", *failures, way_out])
    )


def _load(module: str, name: str) -> type[Stepper]:
    stepper: type[Stepper] = getattr(import_module(f".{module}", __name__), name)
    return stepper

"""Time integrators. They see dU/dt = R(t, U), and know nothing of wood."""

from contextlib import suppress
from importlib import import_module
from typing import NamedTuple

from mol_hotpress.errors import InputError

from .base import Problem, Settings, Stepper, Tally, march

__all__ = ["Choice", "Problem", "Settings", "Stepper", "Tally", "choose_stepper", "march"]

_METHODS = {
    "scipy-bdf": ("scipy_ivp", "ScipyBdf"),
    "scipy-radau": ("scipy_ivp", "ScipyRadau"),
    "backward-euler": ("fixed", "BackwardEuler"),
    "bdf2": ("fixed", "Bdf2"),
    "sdirk3": ("fixed", "Sdirk3"),
    "forward-euler": ("fixed", "ForwardEuler"),
}
_BINDINGS = {
    "scikits.odes": ("cvode_odes", "OdesCvode"),
    "scikit-sundae": ("cvode_sundae", "SundaeCvode"),
}
_STOCK_BINDINGS = {
    "scikits.odes": ("stock_odes", "OdesStock"),
    "scikit-sundae": ("stock_sundae", "SundaeStock"),
}
_MOST_ORDERS = {"cvode": 5, "cvode-stock": 5, "cvode-bdf1": 1, "cvode-bdf2": 2}
_INSTALL = {
    "scikits.odes": "On Linux, `make setup` in a clone builds it. Or install SUNDIALS 7 and a C "
    'compiler, and then run `pip install ".[odes7]"` there.',
    "scikit-sundae": "On macOS, or x86-64 Windows or Linux, run `pip install scikit-sundae`.",
}


class Choice(NamedTuple):
    """The stepper that runs for a method. If another `method` stands in, a `warning` says why."""

    stepper: type[Stepper]
    method: str
    most_order: int = 5
    warning: str = ""


def choose_stepper(method: str, binding: str = "auto") -> Choice:
    """Return the stepper for a method; for CVODE, that of the first binding that imports."""
    if method in _METHODS:
        return Choice(_load(*_METHODS[method]), method)
    steppers = _STOCK_BINDINGS if method == "cvode-stock" else _BINDINGS
    errors = {}
    for name in steppers if binding == "auto" else [binding]:
        try:
            return Choice(_load(*steppers[name]), method, _MOST_ORDERS[method])
        except ImportError as error:
            errors[name] = error
    for name, reason in errors.items():
        if not isinstance(reason, ModuleNotFoundError):
            with suppress(ImportError):
                warning = (
                    f"Our own Newton iteration cannot attach to {name}, since {reason}. So "
                    "cvode-stock runs in its place, which is several times slower. "
                    "Try the other solver.binding, and report this."
                )
                stock = _load(*_STOCK_BINDINGS[name])
                return Choice(stock, "cvode-stock", _MOST_ORDERS[method], warning)
    failures = [
        f"- {name} cannot be imported ({e}). {_INSTALL[name]}" for name, e in errors.items()
    ]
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

"""Simulate the hot pressing of fiberboard.

Examples
--------
>>> import mol_hotpress as hp
>>> ds = hp.simulate(hp.load_case("humphrey"))
>>> seconds = ds.hotpress.time_to(core_temperature=100)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import HotpressError, HotpressWarning, InputError, SolverError
from .registration import register_accessor
from .version import __version__

if TYPE_CHECKING:
    from . import figures
    from .case import Case, load_case
    from .case.users_physics import Field, Source, Tracer
    from .results.combination import combine
    from .results.reading import open_result
    from .simulation import resume, simulate
    from .simulation.own_integrator import discretize
    from .studies.comparison.study import compare
    from .studies.convergence.study import converge
    from .studies.fit.study import fit
    from .studies.optimization.study import optimize
    from .studies.sweep.study import sweep
    from .studies.uncertainty.study import uncertainty
    from .ui.explorer import explore
    from .ui.exports import export
    from .ui.report import write_report

__all__ = [
    "Case",
    "Field",
    "HotpressError",
    "HotpressWarning",
    "InputError",
    "SolverError",
    "Source",
    "Tracer",
    "__version__",
    "combine",
    "compare",
    "converge",
    "discretize",
    "explore",
    "export",
    "figures",
    "fit",
    "load_case",
    "open_result",
    "optimize",
    "resume",
    "simulate",
    "sweep",
    "uncertainty",
    "write_report",
]

# Names load on first use, so that `mol-hotpress --help` imports no numerical library.
_HOMES = {
    "Case": "case",
    **dict.fromkeys(("Field", "Source", "Tracer"), "case.users_physics"),
    "combine": "results.combination",
    "compare": "studies.comparison.study",
    "converge": "studies.convergence.study",
    "discretize": "simulation.own_integrator",
    "explore": "ui.explorer",
    "export": "ui.exports",
    "fit": "studies.fit.study",
    "load_case": "case",
    "open_result": "results.reading",
    "optimize": "studies.optimization.study",
    "resume": "simulation",
    "simulate": "simulation",
    "sweep": "studies.sweep.study",
    "uncertainty": "studies.uncertainty.study",
    "write_report": "ui.report",
}


def __getattr__(name: str) -> Any:
    if name == "figures":
        return import_module(".figures", __name__)
    if name in _HOMES:
        return getattr(import_module(f".{_HOMES[name]}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


register_accessor()

from . import figures as figures
from .case import Case as Case, load_case as load_case
from .case.users_physics import Field as Field, Source as Source, Tracer as Tracer
from .errors import (
    HotpressError as HotpressError,
    HotpressWarning as HotpressWarning,
    InputError as InputError,
    SolverError as SolverError,
)
from .results.combination import combine as combine
from .results.reading import open_result as open_result
from .simulation import resume as resume, simulate as simulate
from .simulation.own_integrator import discretize as discretize
from .studies.comparison.study import compare as compare
from .studies.convergence import converge as converge
from .studies.fit.study import fit as fit
from .studies.optimization.study import optimize as optimize
from .studies.sweep import sweep as sweep
from .studies.uncertainty import uncertainty as uncertainty
from .ui.explorer import explore as explore
from .ui.exports import export as export
from .ui.report import write_report as write_report
from .version import __version__ as __version__

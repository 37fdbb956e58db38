"""A page with sliders, which runs a case again whenever one moves.

It changes, runs and saves a case through the public interface alone. It shares its curves and its
wording with the report, and its reading of logs and bounds with the studies, so that they agree.
"""

from collections.abc import Mapping
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from mol_hotpress.errors import HotpressError

if TYPE_CHECKING:
    from mol_hotpress.case import CaseLike

    from .viewer import Explorer


def explore(
    case: "CaseLike",
    *,
    vary: Mapping[str, tuple[Any, Any]] | None = None,
    log: Any = None,
    physics: Any = None,
) -> "Explorer":
    """Return a page with sliders for a case. A notebook shows it, and its ``show()`` serves it.

    Parameters
    ----------
    case : Case, str or path
    vary : mapping, optional
        The lowest and highest value of each further key that gets a slider.
    log : str, path or mapping, optional
        Measurements to lay over the curves, as for `fit`.
    physics : list of Field, Source and Tracer, optional
        Your own physics. See ``docs/own-physics.md``.

    Raises
    ------
    HotpressError
        If the extra ``explore`` is not installed.
    InputError
        If the case, a key or the log cannot be used.

    Examples
    --------
    >>> page = hp.explore("closing_cycle", vary={"resin.cure_time": (30, 120)})
    """
    if find_spec("panel") is None:
        raise HotpressError(
            'The explorer needs Panel. In the folder of mol-hotpress, run: pip install ".[explore]"'
        )
    from .subject import subject_of
    from .viewer import Explorer

    return Explorer(subject_of(case, vary, log, physics))

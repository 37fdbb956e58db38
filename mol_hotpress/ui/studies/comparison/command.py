"""``mol-hotpress compare``."""

from typing import Annotated, Any

from ...terminal.options import (
    CaseArgument,
    Output,
    Overwrite,
    Settings,
    listed,
    read_case,
    store_for,
)
from ...terminal.printing import progress_bar, say


def compare(
    source: CaseArgument,
    output: Output = None,
    rtol: Annotated[str | None, listed("1e-3,1e-5", "Tolerances of the adaptive methods")] = None,
    step: Annotated[str | None, listed("4,2,1", "Steps of the fixed-step methods")] = None,
    method: Annotated[str | None, listed("cvode,backward-euler", "Methods; all by default")] = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare adaptive with fixed stepping, at equal measured error."""
    case, store = read_case(source, settings), store_for(source, output, "-compare")
    from mol_hotpress.case.editing import parse_values
    from mol_hotpress.studies.comparison import study

    from ...plots.images import save_beside
    from ..digest import say_findings
    from . import figures

    given = {"rtol": rtol, "step": step, "method": method}
    ladders: Any = {name: parse_values(text) for name, text in given.items() if text is not None}
    with progress_bar("runs") as progress:
        result = study.compare(case, store, **ladders, overwrite=overwrite, progress=progress)
    say_findings(result, store)
    charts = list(figures.charts(result))
    say(f"Figures: {save_beside(charts[:2], store)}")


command = compare

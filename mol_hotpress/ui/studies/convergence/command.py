"""``mol-hotpress converge``."""

from ...terminal.options import CaseArgument, Output, Overwrite, Settings, read_case, store_for
from ...terminal.printing import progress_bar


def converge(
    source: CaseArgument,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Refine the mesh, and estimate the error in the core values."""
    case, store = read_case(source, settings), store_for(source, output, "-converge")
    from mol_hotpress.studies.convergence import study

    from ..digest import say_findings

    with progress_bar("runs") as progress:
        result = study.converge(case, store, overwrite=overwrite, progress=progress)
    say_findings(result, store)


command = converge

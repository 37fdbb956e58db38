"""Commands that turn a stored result into other files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from mol_hotpress.ui.terminal.options import StoreArgument
from mol_hotpress.ui.terminal.printing import say

_Overwrite = Annotated[bool, Option("--overwrite", help="Replace an existing file.")]


def report(
    stores: Annotated[
        list[Path],
        Argument(metavar="OUT.zarr...", help="A stored result, or several runs to compare."),
    ],
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="REPORT.html", help="Beside the store by default."),
    ] = None,
    overwrite: _Overwrite = False,
) -> None:
    """Write one HTML page, with figures, that works offline."""
    from mol_hotpress.files.storage.files import beside
    from mol_hotpress.ui.report import write_report

    path = output or beside(stores[0], "-compared.html" if stores[1:] else ".html")
    say(f"Report: {write_report(stores, path, overwrite=overwrite)}")


def export(
    store: StoreArgument,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Ending in .csv, .nc or .xdmf.")
    ],
    overwrite: _Overwrite = False,
) -> None:
    """Write time series as CSV, the dataset as netCDF, or fields for ParaView."""
    from mol_hotpress.ui import exports

    say(f"Wrote {exports.export(store, output, overwrite=overwrite)}")

"""``mol-hotpress explore``."""

from typing import Annotated

from typer import Option

from ..terminal.options import CaseArgument, Settings, read_case, read_reference, repeated
from . import explore as page_for


def explore(
    source: CaseArgument,
    vary: Annotated[
        list[str] | None, repeated("KEY=LOW,HIGH", "A further key that gets a slider")
    ] = None,
    log: Annotated[
        str | None,
        Option(metavar="LOG.csv", help="Measurements to lay over the curves, as for fit."),
    ] = None,
    port: Annotated[
        int | None, Option(metavar="N", min=0, max=65535, help="A free one by default.")
    ] = None,
    browser: Annotated[bool, Option(help="Open the page in your browser.")] = True,
    settings: Settings = None,
) -> None:
    """Open a page with sliders, which runs the case again as you move them."""
    from mol_hotpress.case.editing import parse_settings, parse_values

    ranges = parse_settings(vary, "--vary resin.cure_time=30,120", parse_values)
    page = page_for(read_case(source, settings), vary=ranges, log=log and read_reference(log))
    page.show(port or 0, open=browser)

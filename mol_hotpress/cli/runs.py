"""Commands that run one case, or turn a stored result into other files."""

import json
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

import mol_hotpress as hp
from mol_hotpress.errors import InputError, suggest
from mol_hotpress.files.bundled import examples, materials
from mol_hotpress.ui.terminal import (
    parse_settings,
    parse_values,
    progress_bar,
    quoted,
    say,
    say_as_file,
    say_paragraph,
    say_rows,
)

from .options import (
    CaseArgument,
    Output,
    Overwrite,
    Settings,
    StoreArgument,
    read_case,
    read_reference,
    repeated,
    store_for,
)

if TYPE_CHECKING:
    from mol_hotpress.results.sinks import Sink


def run(
    source: CaseArgument,
    output: Output = None,
    settings: Settings = None,
    overwrite: Overwrite = False,
) -> None:
    """Simulate a press cycle into a zarr store."""
    case = read_case(source, settings)
    store = store_for(source, output)
    from mol_hotpress.simulation import run_to_store, with_physics

    case = with_physics(case, None)
    with progress_bar("s", _how_to_resume(store)) as progress:
        sink = run_to_store(case, store, overwrite, progress)
    _say_summary(sink, store)


def resume(
    store: StoreArgument,
    duration: Annotated[
        str | None,
        Option(metavar="T", help="A new length for the whole cycle, as in 600 or 10min."),
    ] = None,
) -> None:
    """Continue an unfinished run, or extend a finished one."""
    from mol_hotpress.simulation import resume_store

    with progress_bar("s", _how_to_resume(store)) as progress:
        sink = resume_store(store, duration, progress)
    _say_summary(sink, store)


def example(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="The example to print.")] = None,
) -> None:
    """List the bundled cases and materials, or print one to start your own from."""
    files = examples() | materials()
    if name is None:
        titles = {n: tomllib.loads(path.read_text("utf-8"))["title"] for n, path in files.items()}
        say_rows(
            [(n, ("A material: " if n in materials() else "") + each) for n, each in titles.items()]
        )
    elif name in files:
        say_as_file(_with_whole_paths(files[name]))
    else:
        raise InputError(f"There is no example {name!r}. {suggest(name, files)}")


def schema() -> None:
    """Print the JSON schema of a case file, from which an editor completes and checks it."""
    from mol_hotpress.case.schema import case_schema

    print(json.dumps(case_schema(), indent=2))


def _with_whole_paths(example: Path) -> str:
    """Return an example's text, such that a copy finds its data files wherever it is saved."""
    text = example.read_text("utf-8")
    folder = example.parent.as_posix()
    # Windows PowerShell saves output by way of its own code page, which only ASCII survives.
    escaped = re.sub(r'[^ -~]|["\\]', lambda letter: f"\\U{ord(letter[0]):08X}", folder)
    whole = text.replace('file = "', f'file = "{escaped}/')
    return whole if escaped == folder or whole == text else f"{whole}\n# The data are in {folder}\n"


def _how_to_resume(store: Path) -> str:
    return f"If the run had begun, continue it with: mol-hotpress resume {quoted(str(store))}"


def _say_summary(sink: "Sink", store: Path) -> None:
    from mol_hotpress.results.reading import open_result, stored_case
    from mol_hotpress.results.variables import catalogue_of
    from mol_hotpress.results.verdict import answer
    from mol_hotpress.ui.wording import summary_lines

    # xarray is slow to import, and is needed only where a store has no summary of its own.
    run: Any = sink.columns() if "end_time" in sink.columns() else open_result(store)
    case = stored_case(sink.attrs)
    values = {
        name: float(run[kept][...]) for name, kept in catalogue_of(case).kept_names(run).items()
    }
    if case.title:
        say(case.title)
    say_paragraph(answer(values, run, sink.attrs["status"], case).text)
    say_rows([*summary_lines(values, sink.attrs, case), ("Result", str(store))])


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
    ranges = parse_settings(vary, "--vary resin.cure_time=30,120", parse_values)
    page = hp.explore(read_case(source, settings), vary=ranges, log=log and read_reference(log))
    page.show(port or 0, open=browser)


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

    path = output or beside(stores[0], "-compared.html" if stores[1:] else ".html")
    say(f"Report: {hp.write_report(stores, path, overwrite=overwrite)}")


def export(
    store: StoreArgument,
    output: Annotated[
        Path, Option("--output", "-o", metavar="FILE", help="Ending in .csv, .nc or .xdmf.")
    ],
    overwrite: _Overwrite = False,
) -> None:
    """Write time series as CSV, the dataset as netCDF, or fields for ParaView."""
    say(f"Wrote {hp.export(store, output, overwrite=overwrite)}")

"""The figures that each kind of result gets."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from .. import figures
from ..results.claims import bears_mark, beside
from ..studies.convergence import CORE_VALUES
from ..studies.digests import sensors_of

_MARK = "mol-hotpress"
_SWEEP_VALUES = (
    "time_to_100",
    "earliest_opening",
    "peak_core_gauge_pressure",
    "final_moisture_content",
)


class Chart(NamedTuple):
    """A description, and the function that draws it on given axes."""

    description: str
    draw: Callable[..., Any]
    projection: str | None = None


def charts(dataset: xr.Dataset) -> list[Chart]:
    """Return the charts of a result, the most telling first."""
    makers = {
        "run": _run,
        "comparison": _comparison,
        "convergence": _convergence,
        "sweep": _sweep,
        "fit": _fit,
    }
    return list(makers[dataset.attrs["kind"]](dataset))


def save(row: list[Chart], target: Path | io.BytesIO) -> None:
    """Draw charts side by side as one PNG, without touching pyplot's state."""
    figure = Figure(figsize=(6.2 * len(row), 4.1), dpi=120, layout="constrained")
    with warnings.catch_warnings():
        # The page itself shows a title in any script; a run with one frame has nothing to scale.
        warnings.filterwarnings("ignore", "Glyph .* missing|Data has no positive values")
        for place, chart in enumerate(row, 1):
            chart.draw(ax=figure.add_subplot(1, len(row), place, projection=chart.projection))
        figure.savefig(target, format="png", metadata={"Software": _MARK})


def save_beside(comparison: xr.Dataset, store: Path) -> Path:
    """Draw the work-precision diagram and the first adaptive method's steps, next to a store."""
    names = (beside(store, f"{number or ''}.png") for number in count(0, -1))
    path = next(name for name in names if not name.exists() or bears_mark(name, _MARK))
    drawn = charts(comparison)
    save([drawn[0], *drawn[3:4]], path)
    return path


def as_data_url(chart: Chart) -> str:
    """Return a chart as an image that a page can hold inline."""
    save([chart], image := io.BytesIO())
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def _run(run: xr.Dataset) -> Iterator[Chart]:
    has_edge = run.temperature.ndim > 2
    yield Chart("Platen and core over time", partial(figures.press_cycle, run))
    if "y" in run.dims:
        for field in ("temperature", "gas_pressure"):
            yield Chart(f"Plan view of {field}", partial(figures.plan_view, run, field))
    fields = ["temperature", "moisture_content"]
    places: list[Any] = ["centre", "edge"] if has_edge else ["centre"]
    for at in places:
        for field in fields + ["cure"] * ("cure" in run and at == "centre"):
            draw = partial(figures.thickness_profiles, run, field, at)
            yield Chart(f"{field} through the thickness at the {at}", draw)
    if has_edge:
        planes: list[Any] = ["mid-plane", "platen"]
        for at, field in product(planes, fields):
            yield Chart(f"{field} along the {at}", partial(figures.plane_profiles, run, field, at))
        yield Chart("Isotherms", partial(figures.isotherms, run))
        yield Chart("Moisture surface", partial(figures.moisture_surface, run), "3d")
        yield Chart("Vapor boundary layer", partial(figures.edge_layer, run))
    yield Chart("Mesh", partial(figures.mesh, run))
    yield Chart("Balance errors", partial(figures.balances, run))
    yield Chart("Step size and order", partial(figures.step_history, run))


def _comparison(study: xr.Dataset) -> Iterator[Chart]:
    yield Chart("Wall time against error", partial(figures.work_precision, study))
    yield Chart("Calls against error", partial(figures.work_precision, study, "rhs_evaluations"))
    yield Chart("Error over time", partial(figures.error_history, study))
    adaptive = np.isfinite(study.step_time.values[:, 0])
    for method in dict.fromkeys(study["method"].values[adaptive]):
        runs = np.flatnonzero(adaptive & (study["method"].values == method))
        middle = study.isel(run=runs[(len(runs) - 1) // 2])
        yield Chart(f"Step size and order of {method}", partial(figures.step_history, middle))


def _convergence(study: xr.Dataset) -> Iterator[Chart]:
    for name in CORE_VALUES:
        yield Chart(f"Convergence of {name}", partial(figures.mesh_convergence, study, name))


def _sweep(study: xr.Dataset) -> Iterator[Chart]:
    for name in _SWEEP_VALUES:
        if study[name].notnull().any():
            yield Chart(study[name].attrs["long_name"], partial(figures.sweep_chart, study, name))


def _fit(study: xr.Dataset) -> Iterator[Chart]:
    for sensor in sensors_of(study):
        yield Chart(f"Model over {sensor}", partial(figures.fit_overlay, study, sensor))

"""A sweep, in tables, words and figures."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import cycle
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.model.submodels.outputs import Outputs
from mol_hotpress.quantities.display import digits, scale_for
from mol_hotpress.results.reading import stored_case
from mol_hotpress.results.standard import built_in, field_of, standard
from mol_hotpress.results.summary import AWAITED, lacking
from mol_hotpress.results.variables import FINISHED, catalogue_of

from ..plots.style import (
    MARKERS,
    Axes,
    Chart,
    axes,
    display_unit,
    finish,
    label,
    plain,
    sequence_colours,
    shown,
)
from . import NEVER, Digest, TextTable

TITLE = "Parameter sweep"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return list(map(str, study["status"].dims))


_MOST_ROWS = 200


def shown_values(study: xr.Dataset) -> Outputs:
    """Return the leading values that a sweep has, or waits for in vain."""
    case = stored_case(study.attrs)
    found = {}
    catalogue = catalogue_of(study.attrs)
    for name, output in catalogue.stored(catalogue.leading).items():
        is_given = name in ("core_density", "peak_density") and "gap" not in built_in(study)
        is_awaited = name in AWAITED and not lacking(case, name)
        if name in study and not is_given and (is_awaited or study[name].notnull().any()):
            found[name] = output
    return found


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    status = study["status"].compute()
    leading = shown_values(study)
    names = list(leading)
    scales = {
        n: leading[n].shown.scale or scale_for(leading[n].units, *study[n].values.flat)
        for n in names
    }
    outcome = catalogue_of(study.attrs).stored_as("outcome")
    texts = [name for name in ("status", outcome) if name in study]
    table = study[[*names, "reason", *texts]].to_dataframe(status.dims).reset_index()

    def keys(row: dict[str, Any]) -> list[str]:
        return [_setting(study[key], row[str(key)]) for key in status.dims]

    def cell(row: dict[str, Any], name: str) -> str:
        never_comes = name in AWAITED and row["status"] in FINISHED and math.isnan(row[name])
        return NEVER if never_comes else digits(row[name] * scales[name].factor, 4)

    rows = [
        [*keys(row), *(cell(row, name) for name in names), *(row[text] for text in texts)]  # type: ignore[arg-type]
        for row in table.head(_MOST_ROWS).to_dict("records")  # type: ignore[arg-type]
    ]
    header = [
        *(study[key].attrs["long_name"] for key in status.dims),
        *(scales[n].heading(leading[n].label) for n in names),
        *["Status", "Verdict"][: len(texts)],
    ]
    counts = ", ".join(f"{count} {name}" for name, count in table["status"].value_counts().items())
    shown = f" The first {_MOST_ROWS} are listed." if len(table) > _MOST_ROWS else ""
    failed = table[table["status"] == "failed"].head(10).to_dict("records")
    failures = [f"{', '.join(keys(row))}: {row['reason']}" for row in failed]  # type: ignore[arg-type]
    return Digest(
        [TextTable("Runs", header, rows)], [f"{len(table)} runs: {counts}.{shown}", *failures]
    )


def _setting(key: xr.DataArray, value: Any) -> str:
    if key.dtype.kind not in "if":
        return str(value)[:40]
    scale = scale_for(key.attrs.get("units", "1"), *key.values, name=key.attrs["long_name"])
    return scale.text(value, 6)


_MOST_CURVES = 6


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts, the most telling first."""
    for name in shown_values(study):
        if study[name].notnull().any():
            yield Chart(study[name].attrs["long_name"], partial(sweep_chart, study, name))


def sweep_chart(sweep: xr.Dataset, name: str = "time_to_100", ax: Axes | None = None) -> Axes:
    """Draw a summary value over a sweep: as curves, or as a map for two long numeric keys.

    Keys beyond the two with most values are held at their middle value. Use ``sel`` to choose.

    Examples
    --------
    >>> runs = hp.sweep("humphrey_air", {"board.moisture": [8, 10, 12]}, workers=1)
    >>> ax = hp.figures.sweep_chart(runs, "time_to_100")
    """
    ax = axes(ax)
    values = field_of(standard(sweep), name)
    keys = sorted(values.dims, key=lambda key: -values.sizes[key])
    values = values.isel({key: values.sizes[key] // 2 for key in keys[2:]}).transpose(*keys[1::-1])
    held = ", ".join(
        f"{values[key].attrs['long_name']} = {_ticks(values[key])[0]} "
        f"{display_unit(values[key])[1]}".strip()
        for key in keys[2:]
    )
    x = values[keys[0]]
    is_numeric = all(values[key].dtype.kind in "if" for key in keys[:2])
    if values.ndim == 2 and is_numeric and values.shape[0] > _MOST_CURVES:
        values = values.sortby(keys[:2])
        y = values[keys[1]]
        cells = ax.pcolormesh(shown(values[keys[0]]), shown(y), shown(values), shading="nearest")
        ax.figure.colorbar(cells, ax=ax, label=label(values))
        return finish(ax, label(x), label(y), held)
    _sweep_curves(values, x, ax)
    return finish(ax, label(x), label(values), held)


def _ticks(key: xr.DataArray) -> list[str]:
    if key.dtype.kind in "if":
        return [f"{value:g}" for value in np.atleast_1d(shown(key))]
    return [str(value)[:30] for value in np.atleast_1d(key.values)]


def _sweep_curves(values: xr.DataArray, x: xr.DataArray, ax: Axes) -> None:
    is_numeric = x.dtype.kind in "if"
    places = shown(x) if is_numeric else np.arange(x.size)
    order = np.argsort(places)
    rows = np.atleast_2d(shown(values))
    for row, colour, marker in zip(rows, sequence_colours(len(rows)), cycle(MARKERS)):
        line = "-" if is_numeric else "none"
        ax.plot(places[order], row[order], color=colour, marker=marker, linestyle=line)
    if not is_numeric:
        ax.set_xticks(places, list(map(plain, _ticks(x))))
        ax.margins(x=0.3)
    if values.ndim == 2:
        series = values[values.dims[0]]
        ax.legend(ax.lines, list(map(plain, _ticks(series))), title=label(series), fontsize="small")

"""The study's figures."""

from collections.abc import Iterator
from functools import partial
from itertools import cycle

import numpy as np
import xarray as xr

from mol_hotpress.results.standard import field_of, standard

from ...plots.style import (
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
from .tables import shown_values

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
    ax, values = axes(ax), field_of(standard(sweep), name)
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
    order, rows = np.argsort(places), np.atleast_2d(shown(values))
    for row, colour, marker in zip(rows, sequence_colours(len(rows)), cycle(MARKERS)):
        line = "-" if is_numeric else "none"
        ax.plot(places[order], row[order], color=colour, marker=marker, linestyle=line)
    if not is_numeric:
        ax.set_xticks(places, list(map(plain, _ticks(x))))
        ax.margins(x=0.3)
    if values.ndim == 2:
        series = values[values.dims[0]]
        ax.legend(ax.lines, list(map(plain, _ticks(series))), title=label(series), fontsize="small")

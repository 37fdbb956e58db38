"""The study's figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.results.variables import FINISHED
from mol_hotpress.studies.uncertainty.dataset import analyse, banded, headline_values

from ...plots.style import COLOURS, Axes, Chart, axes, finish, label, legend_below, plain, shown
from ..digest import NEVER


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts."""
    study = analyse(study)
    for name in banded(study):
        yield Chart(f"Band of {name}", partial(history_band, study, name))
    names = headline_values(study)
    for name in [name for name in names if study.variance_share.sel(quantity=name).notnull().all()][
        :3
    ]:
        yield Chart(f"Ranking of the keys for {name}", partial(key_ranking, study, name))
    reached = [name for name in names if study[name].notnull().any()]
    blowing = [
        name for name in ("blow_ratio", "peak_tension", "exit_gauge_pressure") if name in names
    ]
    for name in dict.fromkeys([*reached[:1], *blowing[:1]]):
        yield Chart(f"Histogram of {name}", partial(value_histogram, study, name))


def history_band(study: xr.Dataset, name: str = "core_temperature", ax: Axes | None = None) -> Axes:
    """Draw a core history's median, with the bands that hold 50 % and 95 % of the runs.

    Examples
    --------
    >>> study = hp.uncertainty("humphrey_air", {"board.moisture": "11+-1"}, samples=8)
    >>> ax = hp.figures.history_band(study, "core_temperature")
    """
    ax, band = axes(ax), field_of(analyse(standard(study)), f"{name}_band")
    lowest, low, median, high, highest = shown(band)
    ax.fill_between(
        band.time, lowest, highest, color=COLOURS[0], alpha=0.18, linewidth=0, label="95 %"
    )
    ax.fill_between(band.time, low, high, color=COLOURS[0], alpha=0.35, linewidth=0, label="50 %")
    ax.plot(band.time, median, color=COLOURS[0], label="Median")
    legend_below(ax)
    return finish(ax, "Time (s)", label(band))


def key_ranking(
    study: xr.Dataset, name: str = "peak_core_gauge_pressure", ax: Axes | None = None
) -> Axes:
    """Draw each key's share of the variance of a value of the summary.

    Examples
    --------
    >>> study = hp.uncertainty("humphrey_air", {"board.moisture": "11+-1"}, samples=8)
    >>> ax = hp.figures.key_ranking(study, "time_to_100")
    """
    ax, study = axes(ax), analyse(standard(study))
    if name not in study.quantity.values:
        raise InputError(
            f"{name!r} is not ranked. Choose from: {', '.join(study.quantity.values)}."
        )
    own = study[["variance_share", "total_variance_share"]].sel(quantity=name)
    own = own.isel(parameter=np.argsort(own.variance_share.values))
    keys = list(map(plain, own.parameter.values))
    if own.total_variance_share.notnull().any():
        ax.barh(
            keys, 100 * own.total_variance_share, 0.6, color=COLOURS[5], label="With interactions"
        )
    ax.barh(keys, 100 * own.variance_share, 0.6, color=COLOURS[0], label="Alone")
    ax.set_xlim(0, 100)
    legend_below(ax)
    return finish(ax, "Share of the variance (%)", "", study[name].attrs["long_name"])


def value_histogram(
    study: xr.Dataset, name: str = "exit_gauge_pressure", ax: Axes | None = None
) -> Axes:
    """Draw how a value of the summary is spread over the runs.

    Examples
    --------
    >>> study = hp.uncertainty("humphrey_air", {"board.moisture": "11+-1"}, samples=8)
    >>> ax = hp.figures.value_histogram(study, "time_to_100")
    """
    study = standard(study)
    ax, values = axes(ax), field_of(study, name).dropna("sample")
    ax.hist(shown(values), "sqrt", color=COLOURS[0], edgecolor=COLOURS[0], rwidth=0.9)
    if name.endswith(("gauge_pressure", "peak_tension", "blow_ratio")):
        limit = 1 if name == "blow_ratio" else np.nanmedian(shown(study.blow_limit))
        ax.axvline(limit, color=COLOURS[1], linestyle="--", label="Blow limit")
    legend_below(ax)
    never = np.isin(study["status"].values, FINISHED).sum() - values.size
    title = f"In {never} more run{'s' if never > 1 else ''}: {NEVER}" if never else ""
    return finish(ax, label(values), "Runs", title)

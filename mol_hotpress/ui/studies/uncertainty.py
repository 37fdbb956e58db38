"""A study of uncertainty, in tables, words and figures."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr

from mol_hotpress.errors import InputError
from mol_hotpress.quantities.display import digits_to_tell_apart
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.results.variables import FINISHED
from mol_hotpress.studies.limits import limits_in
from mol_hotpress.studies.uncertainty import analyse, banded, headline_values

from ..plots.style import COLOURS, Axes, Chart, axes, finish, label, legend_below, plain, shown
from . import NEVER, Digest, TextTable, amounts, chance_in_words

TITLE = "Uncertainty"
#: A ranking whose polynomial predicts less of the variance than this is called rough.
_ROUGH = 0.9


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["sample"]


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    study = analyse(study)
    names = headline_values(study)
    keys = list(study.parameter.values)
    finished = np.isin(study["status"].values, FINISHED)
    spreads = [
        [
            name,
            *amounts(
                name, study[name].attrs["units"], *ends, significant=digits_to_tell_apart(*ends)
            ),
            str(int(study[name].isnull().values[finished].sum()) or "-"),
        ]
        for name in names
        for ends in [study[f"{name}_quantiles"].values[::2]]
    ]
    ranked = [name for name in names if study.variance_share.sel(quantity=name).notnull().all()]
    shares = [
        [name, *(f"{share:.0%}" for share in study.variance_share.sel(quantity=name).values)]
        for name in ranked
    ]
    tables = [
        TextTable(
            "Keys",
            ["Key", "Drawn from"],
            [list(pair) for pair in zip(keys, study.distribution.values, strict=True)],
        ),
        TextTable(
            "Spread", ["Value", "2.5 %", "Median", "97.5 %", "Runs that never reach it"], spreads
        ),
        TextTable("Share of the variance that each key causes alone", ["Value", *keys], shares),
    ]
    verdict = []
    unjudged = int(study["time_out_of_range"].count()) if "time_out_of_range" in study else 0
    if judged := finished.sum() - unjudged:
        count = round(study.blow_probability.item() * judged)
        verdict.append(
            f"The chance of a blow is {chance_in_words(study, 'blow_probability')}: {count} of "
            "the runs blow."
        )
    if unjudged:
        verdict.append(f"{unjudged} of the runs left the model's range, and have no verdict.")
    if "limit" in study and finished.any():
        ends = np.transpose([study[f"limit_chance{end}"] for end in ("", "_low", "_high")])
        chances = [
            [limit.in_words, f"{chance:.1%}", f"{low:.1%} to {high:.1%}"]
            for limit, (chance, low, high) in zip(limits_in(study), ends, strict=True)
        ]
        tables.append(TextTable("Limits", ["Limit", "Chance", "95 % interval"], chances))
        verdict.append(
            f"The chance that all limits hold is {chance_in_words(study, 'chance_within_limits')}."
        )
    verdict += [_advice(study, name) for name in ranked[:1]]
    verdict += study.attrs.get("warnings", "").splitlines()
    verdict.append(
        f"{finished.sum()} of {len(finished)} runs finished, with seed {study.attrs['seed']}."
    )
    if not finished.all():
        verdict.append("The spread is that of the finished runs alone, and may be too narrow.")
    if study.core_temperature_band.isnull().any() and finished.any():
        verdict.append(
            "The bands end with the shortest run, since the rest would be a biased sample."
        )
    reasons = dict.fromkeys(study.reason.values[study["status"].values == "failed"])
    return Digest(tables, verdict + [f"A run failed: {reason}" for reason in list(reasons)[:3]])


def _advice(study: xr.Dataset, name: str) -> str:
    own = study.sel(quantity=name)
    first = own.isel(parameter=int(np.argmax(own.variance_share.values)))
    advice = (
        f"For {name}, {first.parameter.item()} is most worth measuring: it causes "
        f"{first.variance_share.item():.0%} of the variance."
    )
    if not study.attrs["independent"]:
        advice += " The fit's keys are correlated, so their shares overlap."
    if own.variance_explained < _ROUGH:
        advice += " The ranking is rough: take more samples."
    return advice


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
    ax = axes(ax)
    band = field_of(analyse(standard(study)), f"{name}_band")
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
    ax = axes(ax)
    study = analyse(standard(study))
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
    ax = axes(ax)
    values = field_of(study, name).dropna("sample")
    ax.hist(shown(values), "sqrt", color=COLOURS[0], edgecolor=COLOURS[0], rwidth=0.9)
    if name.endswith(("gauge_pressure", "peak_tension", "blow_ratio")):
        limit = 1 if name == "blow_ratio" else np.nanmedian(shown(study.blow_limit))
        ax.axvline(limit, color=COLOURS[1], linestyle="--", label="Blow limit")
    legend_below(ax)
    never = np.isin(study["status"].values, FINISHED).sum() - values.size
    title = f"In {never} more run{'s' if never > 1 else ''}: {NEVER}" if never else ""
    return finish(ax, label(values), "Runs", title)

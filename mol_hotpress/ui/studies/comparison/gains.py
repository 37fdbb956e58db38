"""Where CVODE's gain comes from: as a table, in words and as a figure."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.case.tables import FIXED_METHODS
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.display import digits, to_digits
from mol_hotpress.studies.comparison.gains import TWINS

from ...plots.style import COLOURS, Axes, axes, finish, legend_below
from ..digest import TextTable, number
from .costs import contenders, listed, timing

_MEASURES = {
    "temperature": "{:g} K everywhere",
    "core_temperature": "{:g} K at the core",
    "time_to_cure": "{:g} s in the time to cure",
}
_COLUMNS = {
    "Adapting": ("adapting_gain_in_steps", "adapting_gain_in_time"),
    "Order": ("order_gain_in_steps", "order_gain_in_time"),
    "Cost of a step": ("step_cost_gain",),
    "In all": ("gain_in_steps", "gain_in_time"),
}


def contests(study: xr.Dataset, accuracy: str | None = None) -> Iterator[xr.Dataset]:
    """Yield each goal and fixed method at which CVODE's gain is known."""
    if "gain_in_time" not in study:
        return
    fixed = [name for name in FIXED_METHODS if name in study.integrator]
    for measure in study.measure.values:
        for level in [accuracy] if accuracy else study.accuracy.values:
            for name in fixed:
                contest = study.sel(measure=measure, accuracy=level, integrator=name)
                if np.isfinite(contest.gain_in_time):
                    yield contest.assign(_limits(study, contest))


def _limits(study: xr.Dataset, contest: xr.Dataset) -> dict[str, Any]:
    """Return what limits the gain: the ``spread`` of that in time, and any ``doubt`` in words."""
    name = contest.integrator.item()
    goal = study.sel({n: contest[n].item() for n in ("measure", "accuracy")})
    cvode, fixed, *twin = (
        timing(goal.sel(integrator=each), "goal")
        for each in ("cvode", name, TWINS.get(name, ""))
        if each in study.integrator
    )
    doubts = {
        "extrapolated": any(each.is_extrapolated for each in (cvode, fixed, *twin)),
        "an upper bound": fixed.is_bound and not cvode.is_bound,
        "a lower bound": cvode.is_bound and not fixed.is_bound,
        "a ratio of two bounds": cvode.is_bound and fixed.is_bound,
        "split by a bound": any(e.is_bound for e in twin)
        and not (cvode.is_bound or fixed.is_bound),
    }
    share = cvode.spread / cvode.time + fixed.spread / fixed.time
    doubt = ", ".join(words for words, holds in doubts.items() if holds)
    return {"spread": share * contest.gain_in_time.item(), "doubt": doubt}


def _goal(contest: xr.Dataset) -> str:
    return _MEASURES[contest.measure.item()].format(contest.goal.item())


def _factor(value: Any) -> str:
    return number(to_digits(float(value), 2), "g")


def _cell(contest: xr.Dataset, names: tuple[str, ...]) -> str:
    first, *others = (_factor(contest[name]) for name in names)
    return f"{first} ({others[0]})" if others and first != "-" else first


def gain_tables(study: xr.Dataset) -> list[TextTable]:
    """Return the table of the factors, if there are any."""
    rows = [
        [
            _goal(each),
            each.integrator.item() + (f", {doubt}" if (doubt := each.doubt.item()) else ""),
            *(_cell(each, names) for names in _COLUMNS.values()),
        ]
        for each in contests(study)
    ]
    title = "The gain of cvode over fixed steps, as factors in steps (and in time)"
    return [TextTable(title, ["Error", "Fixed method", *_COLUMNS], rows)] if rows else []


def gain_verdict(study: xr.Dataset) -> list[str]:
    """Return a paragraph for each measure of the error, at its fine goal."""
    by_goal: dict[str, list[xr.Dataset]] = {}
    for each in contests(study, "fine"):
        by_goal.setdefault(_goal(each), []).append(each)
    found = [" ".join(_at_goal(goal, rivals)) for goal, rivals in by_goal.items()]
    if found and "time_to_cure" not in study.measure:
        found.append("The time to cure is not compared, since the case has no resin that cures.")
    return found


def _at_goal(goal: str, rivals: list[xr.Dataset]) -> Iterator[str]:
    best = min(rivals, key=lambda each: each.gain_in_time.item())
    name, near = best.integrator.item(), contenders([timing(each, "goal") for each in rivals])
    if len(near) > 1:
        yield f"For {goal}, the times cannot tell {listed(near)} apart. {name} {_takes(best)}."
    else:
        yield f"For {goal}, the best fixed method is {name}. It {_takes(best)}."
    twinned = [each for each in rivals if np.isfinite(each.adapting_gain_in_steps)]
    if not twinned:
        yield "To tell the causes apart, compare bdf2 and cvode-bdf2 too."
        return
    split = min(twinned, key=lambda each: each.gain_in_time.item())
    if split is not best:
        yield f"{split.integrator.item()} {_takes(split)}."
    adapting, order = (
        f"{_factor(split[steps])} in steps and {_factor(split[time])} in time"
        for steps, time in (_COLUMNS["Adapting"], _COLUMNS["Order"])
    )
    yield (
        f"Of that, adapting the step is a factor of {adapting}, and the higher order one of "
        f"{order}. The cost of a step is {_factor(split.step_cost_gain)} times cvode's."
    )


def _takes(contest: xr.Dataset) -> str:
    spread = f" ± {digits(contest.spread.item(), 1)}" if contest.spread else ""
    return (
        f"takes {_factor(contest.gain_in_time)}{spread} times cvode's time, and "
        f"{_factor(contest.gain_in_steps)} times its steps"
        + (f" ({doubt})" if (doubt := contest.doubt.item()) else "")
    )


def gain_breakdown(comparison: xr.Dataset, accuracy: str = "fine", ax: Axes | None = None) -> Axes:
    """Draw the factors whose product is CVODE's gain over each fixed method, at equal error.

    The `accuracy` is ``"fine"`` or ``"rough"``.

    Examples
    --------
    >>> methods = ["cvode", "cvode-bdf2", "bdf2"]
    >>> comparison = hp.compare("sealed_slab", method=methods, rtol=[1e-3, 1e-5], step=[4, 1])
    >>> ax = hp.figures.gain_breakdown(comparison)
    """
    if accuracy not in ("fine", "rough"):
        raise InputError(f'accuracy = {accuracy!r} is not known. Give "fine" or "rough".')
    if not (rows := list(contests(comparison, accuracy))):
        raise InputError("This figure needs a comparison with ladders of cvode and a fixed method.")
    ax, labelled = axes(ax), set[str]()
    for height, each in enumerate(rows):
        left = 1.0
        for offset, cause, colour, factor in _causes(each):
            style = {"color": colour, "label": None if cause in labelled else cause}
            ax.barh(height + offset, left * (factor - 1), 0.27, left, **style)
            left, labelled = left * factor, labelled | {cause}
        ax.plot(left, height + 0.27, "kD", markersize=4, label=None if height else "Gain in time")
    marks = [f"{_factor(each.gain_in_time)}×{'*' if each.doubt.item() else ''}" for each in rows]
    ax.secondary_yaxis("right").set_yticks(range(len(rows)), marks)
    names = [f"{each.integrator.item()}\n{_goal(each)}" for each in rows]
    ax.set_yticks(range(len(rows)), names, fontsize="x-small")
    ax.axvline(1, color="0.3", linewidth=1)
    ax.use_sticky_edges = False
    ax.set(xscale="log", ylim=(len(rows) - 0.4, -0.6))
    ax.xaxis.set_major_formatter("{x:g}")
    legend_below(ax)
    note = " (* extrapolated, or a bound)" if any(each.doubt.item() for each in rows) else ""
    return finish(
        ax, f"Cost at equal error, over cvode's{note}", "", "Where cvode's gain comes from"
    )


def _causes(contest: xr.Dataset) -> Iterator[tuple[float, str, str, float]]:
    """Yield each bar's offset from its row, its label, its colour and its factor."""
    if np.isfinite(contest.adapting_gain_in_steps):
        yield -0.27, "Adapting the step", COLOURS[0], contest.adapting_gain_in_steps.item()
        yield 0.0, "Higher order", COLOURS[2], contest.order_gain_in_steps.item()
    else:
        yield 0.0, "Both together", "0.6", contest.gain_in_steps.item()
    yield 0.27, "Cost of a step", COLOURS[4], contest.step_cost_gain.item()

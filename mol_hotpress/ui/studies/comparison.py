"""A comparison of integrators, in tables, words and figures."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from mol_hotpress.case.tables import FIXED_METHODS
from mol_hotpress.errors import InputError
from mol_hotpress.quantities.display import digits, to_digits
from mol_hotpress.results.standard import field_of, standard
from mol_hotpress.studies.comparison.costs import TWINS

from ..plots.cycles import step_history
from ..plots.style import COLOURS, MARKERS, Axes, Chart, axes, finish, label, legend_below, shown
from . import Digest, TextTable, number


class Timing(NamedTuple):
    """One method's time at a target or a goal, in s."""

    method: str
    time: float
    spread: float
    is_extrapolated: bool
    is_bound: bool

    @property
    def least(self) -> float:
        """The shortest that it may truly be."""
        return 0.0 if self.is_bound else self.time - self.spread

    @property
    def most(self) -> float:
        """The longest that it may truly be."""
        return self.time + self.spread

    def __str__(self) -> str:
        spread = f" ± {digits(self.spread, 1)}" if self.spread else ""
        mark = " (extrapolated)" if self.is_extrapolated else ""
        return f"{'at most ' if self.is_bound else ''}{self.time:.3g}{spread} s{mark}"


def timing(entry: xr.Dataset, at: str) -> Timing:
    """Return that of one integrator `at` a ``target`` or a ``goal``."""
    end = "_at_goal" if at == "goal" else ""
    return Timing(
        entry.integrator.item(),
        float(entry[f"wall_time_at_{at}"]),
        float(entry[f"wall_time_spread_at_{at}"]),
        bool(entry[f"extrapolated{end}"]),
        bool(entry[f"bound{end}"]),
    )


def contenders(timings: Sequence[Timing]) -> list[Timing]:
    """Return those that may be the quickest, the likeliest first. There is a winner if only one."""
    bar = min(each.most for each in timings)
    return sorted((each for each in timings if each.least <= bar), key=lambda each: each.time)


def listed(timings: Sequence[Timing]) -> str:
    """Return two or more methods' names, as in a sentence."""
    *others, last = (each.method for each in timings)
    return f"{', '.join(others)} and {last}"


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
    name = best.integrator.item()
    near = contenders([timing(each, "goal") for each in rivals])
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
    ax = axes(ax)
    labelled = set[str]()
    for height, each in enumerate(rows):
        left = 1.0
        for offset, cause, colour, factor in _causes(each):
            style = {"color": colour, "label": None if cause in labelled else cause}
            ax.barh(height + offset, left * (factor - 1), 0.27, left, **style)
            left = left * factor
            labelled = labelled | {cause}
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


TITLE = "Comparison of integrators"


def rows(study: xr.Dataset) -> list[str]:
    """Return the dimensions along which a CSV file has its rows."""
    return ["run"]


_RUN_COLUMNS = {
    "temperature_error": ("T error (K)", ".2g"),
    "observed_order": ("Order", ".2f"),
    "steps": ("Steps", ".0f"),
    "rejected_steps": ("Rejected", ".0f"),
    "rhs_evaluations": ("RHS", ".0f"),
    "jacobian_evaluations": ("Jac.", ".0f"),
    "factorizations": ("LU", ".0f"),
    "wall_time": ("Time (s)", ".3g"),
    "wall_time_spread": ("± (s)", ".1g"),
}


def digest(study: xr.Dataset) -> Digest:
    """Return the findings."""
    runs = []
    failures = {}
    for run in (study.isel(run=i) for i in range(study.sizes["run"])):
        method = run["method"].item()
        step = run["step"].item()
        setting = f"rtol {run.rtol.item():.0e}" if np.isnan(step) else f"{step:g} s"
        cells = [number(run.get(name, np.nan), style) for name, (_, style) in _RUN_COLUMNS.items()]
        if (status := run["status"].item()) != "complete":
            cells[0] = status
            failures[method] = f"{method}, {setting}: {run.reason.item()}"
        runs.append([method, setting, *cells])
    header = ["Method", "Setting", *(title for title, _ in _RUN_COLUMNS.values())]
    reference = (
        f"The reference is {study.attrs['reference']}. It differs by "
        f"{number(study.reference_temperature_error, '.1e')} K from "
        f"{study.attrs['reference_check']}; errors near that are not resolved."
    )
    if machine := study.attrs.get("machine"):
        reference += f" The times are from this machine: {machine}."
    verdict = [*(_cheapest(study.sel(target=t)) for t in study.target.values), *gain_verdict(study)]
    tables = [TextTable("Runs", header, runs), _costs(study), *gain_tables(study)]
    return Digest(tables, [*verdict, reference, *failures.values()])


def _cost(entry: xr.Dataset) -> str:
    own = timing(entry, "target")
    return "-" if np.isnan(own.time) else str(own)


def _costs(study: xr.Dataset) -> TextTable:
    rows = [
        [name, *(_cost(study.sel(integrator=name, target=t)) for t in study.target.values)]
        for name in study.integrator.values
    ]
    return TextTable(
        "Cost at equal error", ["Method", *(f"{t:g} K" for t in study.target.values)], rows
    )


def _cheapest(at_target: xr.Dataset) -> str:
    target = at_target.target.item()
    timings = [timing(at_target.sel(integrator=n), "target") for n in at_target.integrator.values]
    if not (known := [each for each in timings if np.isfinite(each.time)]):
        return f"No method reached {target:g} K. Add tighter tolerances or smaller steps."
    # Any bound might undercut all the rest, so the race is between the runs that were made.
    names = [each.method for each in contenders([each._replace(is_bound=False) for each in known])]
    known.sort(key=lambda each: each.time)
    best, *rivals = near = [each for each in known if each.method in names]
    has_bounds = any(each.is_bound for each in known[1:])
    if rivals:
        times = ", ".join(f"{each.method} takes {each}" for each in near)
        text = f"At {target:g} K, the times cannot tell {listed(near)} apart: {times}."
    else:
        among = ", of the runs that were made" if has_bounds else ""
        text = f"At {target:g} K, {best.method} is cheapest{among}: it takes {best}."
    if ratios := ", ".join(_ratio(each, best) for each in known if each not in near):
        text += f" Others take, in times that of {best.method}: {ratios}."
    if has_bounds:
        text += " A cost that is only a bound may be far lower: add looser tolerances or steps."
    return text


def _ratio(own: Timing, best: Timing) -> str:
    ratio = f"{digits(own.time / best.time, 2)}×{' (extrapolated)' if own.is_extrapolated else ''}"
    if own.is_bound and best.is_bound:
        return f"{own.method} {ratio} (a ratio of two bounds)"
    side = "at most " if own.is_bound else "at least " if best.is_bound else ""
    return f"{own.method} {side}{ratio}"


#: Each has its own colour and marker, which an adaptive twin shares with its fixed method.
_FAMILIES = ("cvode", "bdf2", "backward-euler", "sdirk3", "scipy-bdf", "cvode-stock", "scipy-radau")
#: For forward Euler, and for users' own methods.
_OTHER_LOOKS = (("0.5", "*"), ("#882255", "h"), ("#999933", "<"), ("#332288", ">"))


def charts(study: xr.Dataset) -> Iterator[Chart]:
    """Yield the report's charts, the most telling first."""
    yield Chart("Wall time against error", partial(work_precision, study))
    if any(True for _ in contests(study, "fine")):
        yield Chart("Where CVODE's gain comes from", partial(gain_breakdown, study, "fine"))
    yield Chart("Calls against error", partial(work_precision, study, "rhs_evaluations"))
    yield Chart("Error over time", partial(error_history, study))
    adaptive = np.isfinite(study.step_time.values[:, 0])
    for method in dict.fromkeys(study["method"].values[adaptive]):
        runs = np.flatnonzero(adaptive & (study["method"].values == method))
        middle = study.isel(run=runs[(len(runs) - 1) // 2])
        yield Chart(f"Step size and order of {method}", partial(step_history, middle))


def _ladders(comparison: xr.Dataset) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Yield each method's finished runs, with its style: solid if adaptive, dashed if fixed."""
    methods = comparison["method"].values
    done = comparison["status"].values == "complete"
    looks = dict(zip(_FAMILIES, zip(COLOURS, MARKERS, strict=True), strict=True))
    looks |= {twin: looks[fixed] for fixed, twin in TWINS.items()}
    others = cycle(_OTHER_LOOKS)
    for name in dict.fromkeys(methods):
        colour, marker = looks.get(name) or next(others)
        ladder = comparison.isel(run=done & (methods == name))
        if ladder.sizes["run"]:
            line = "-" if np.isnan(ladder["step"][0]) else "--"
            yield ladder, {"color": colour, "marker": marker, "linestyle": line, "label": name}


def work_precision(
    comparison: xr.Dataset,
    cost: str = "wall_time",
    field: str = "temperature",
    ax: Axes | None = None,
) -> Axes:
    """Draw each method's cost against its largest error in a field.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> ax = hp.figures.work_precision(comparison)
    """
    comparison = standard(comparison)
    ax = axes(ax)
    error = field_of(comparison, f"{field}_error")
    for ladder, style in _ladders(comparison):
        ax.loglog(shown(ladder[error.name]), field_of(ladder, cost), **style)
    if (own := shown(comparison[f"reference_{field}_error"])) > 0:
        ax.axvline(own, color="0.4", linestyle=":", label="error of the reference")
    legend_below(ax)
    return finish(ax, label(error), label(comparison[cost]), "Work and precision")


def error_history(
    comparison: xr.Dataset, field: str = "temperature", ax: Axes | None = None
) -> Axes:
    """Draw the error over time, for the middle run of each method's ladder.

    Examples
    --------
    >>> comparison = hp.compare("humphrey", method="cvode", rtol=[1e-3, 1e-4, 1e-5])
    >>> ax = hp.figures.error_history(comparison)
    """
    comparison = standard(comparison)
    ax = axes(ax)
    error = field_of(comparison, f"{field}_error_history")
    for ladder, style in _ladders(comparison):
        run = ladder.isel(run=ladder.sizes["run"] // 2, time=slice(1, None))
        setting = (
            f"rtol {run.rtol.item():g}" if np.isnan(run["step"]) else f"{run['step'].item():g} s"
        )
        style |= {"label": f"{style['label']}, {setting}", "markevery": run.time.size // 12 + 1}
        ax.semilogy(run.time, np.maximum(shown(run[error.name]), 1e-16), **style)
    legend_below(ax)
    return finish(ax, "Time (s)", label(error), "Error over the cycle")

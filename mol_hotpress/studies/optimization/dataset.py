"""What a search found."""

import math
from typing import Any

import numpy as np
import xarray as xr

from mol_hotpress.arrays import Array
from mol_hotpress.quantities.display import with_unit
from mol_hotpress.results.summary import MOST_THICKNESS_MISS
from mol_hotpress.results.variables import Catalogue, describe
from mol_hotpress.results.verdict import NO_VERDICT, Answer

from ..limits import Limit, Values, chances_within, describe_limits, limits_in, shortfalls
from ..parameters import Parameter, describe_parameters
from .confidence import Sample, WantedConfidence
from .goals import PROFILE_MISFIT, Goal
from .search import Trial

#: A limit binds if the best point is within this share of it.
_BINDING = 0.01
#: With a confidence, it binds if it takes up this share of the risk.
_RISKY = 0.1
_UNCONFIRMED = Answer(
    "No whole run was made of this point, so it has no verdict.", "unsure", NO_VERDICT
)
_OWN = {
    PROFILE_MISFIT: ("kg m-3", "RMS miss of the density profile"),
    "feasible": ("1", "Whether every limit is kept"),
    "confidence": ("1", "Chance with which the limits were to hold together"),
    "nominal_value": ("1", "Best value with nothing uncertain, in parameter_units"),
    "uncertain_key": ("1", "Uncertain key"),
    "distribution": ("1", "What the key was drawn from"),
    "limit_value": ("1", "Value at the best point, in limit_units"),
    "limit_margin": ("1", "Share by which the limit is kept"),
    "limit_binds": ("1", "Whether the limit holds the optimum back"),
    "trial": ("1", "Run of the search"),
    "trial_value": ("1", "Value tried, in parameter_units"),
    "trial_feasible": ("1", "Whether the run kept every limit"),
    "trial_is_coarse": ("1", "Whether the run had the coarse mesh"),
    "trial_reason": ("1", "Why the run failed"),
}


def assemble(
    goal: Goal,
    parameters: list[Parameter],
    best: Trial,
    trials: list[Trial],
    places: Array,
    catalogue: Catalogue,
) -> xr.Dataset:
    """Return the best point with its summary and limits, and every trial at its `places`."""
    values = best.values or {}
    known = catalogue.summary | _OWN
    keys = {each.key: each for each in parameters}
    dataset = describe_parameters(
        parameters,
        value=[values[key] for key in keys],
        **{name: [getattr(each, name) for each in parameters] for name in ("start", "low", "high")},
    )

    def add(name: str, dims: Any, data: Any, attrs: dict[str, str] | None = None) -> None:
        is_text = name in ("trial_reason", "verdict", "outcome")
        dataset[name] = (
            dims,
            np.array(data, object if is_text else None),
            attrs or describe(name, known),
        )

    def keeps_limits(trial: Trial) -> bool:
        return trial.values is not None and bool((goal.margins(trial.values) >= 0).all())

    of_objective = keys[goal.name].attrs if goal.name in keys else describe(goal.name, known)
    add("objective", (), values[goal.name], of_objective)
    add("feasible", (), keeps_limits(best))
    for name in (name + end for end in ("", "_error") for name in catalogue.summary):
        is_known = best.known is None or name.removesuffix("_error") in best.known
        if name in values:
            add(catalogue.stored_as(name), (), values[name] if is_known else np.nan)
    text, _, outcome = best.verdict or _UNCONFIRMED
    add("verdict", (), text)
    add("outcome", (), outcome)
    add("trial", "trial", np.arange(1, len(trials) + 1))
    add("trial_value", ("trial", "parameter"), places)
    add(
        "trial_objective",
        "trial",
        [(t.values or {}).get(goal.name, np.nan) for t in trials],
        of_objective,
    )
    add("trial_feasible", "trial", list(map(keeps_limits, trials)))
    add("trial_is_coarse", "trial", [trial.is_coarse for trial in trials])
    add("trial_reason", "trial", [trial.reason for trial in trials])
    if limits := list(goal.limits) if goal.scatter else _all_limits(goal, values):
        margins = np.array([limit.margin(values) for limit in limits])
        dataset.update(describe_limits(limits))
        add("limit_value", "limit", [values[limit.name] for limit in limits])
        add("limit_margin", "limit", margins)
        add("limit_binds", "limit", [_binds(limit, values) for limit in limits])
    dataset.attrs = {
        "objective": goal.name,
        "sense": "maximize" if goal.is_maximum else "minimize",
        "reason": "" if keeps_limits(best) else _breaches(limits, values),
    }
    return dataset


def with_chances(
    dataset: xr.Dataset,
    goal: Goal,
    required: WantedConfidence,
    nominal: Trial | None,
    sample: Sample | None,
) -> tuple[xr.Dataset, list[str]]:
    """Return a search's dataset as its last `sample` judges it, and any warnings."""
    draws = required.draws
    wanted = required.confidence
    added = {
        "confidence": ((), wanted),
        "uncertain_key": ("uncertain_key", np.array([p.key for p in draws.parameters], object)),
        "distribution": ("uncertain_key", np.array(draws.sources, object)),
    }
    dataset = dataset.assign({name: (*own, describe(name, _OWN)) for name, own in added.items()})
    dataset.attrs |= {"samples": required.samples, "seed": required.seed}
    if sample is None or nominal is None:
        reason = "The search was cut short before a sample could confirm any point."
        return _judged(dataset, reason), []
    dataset = dataset.merge(
        chances_within(sample.holds, required.samples), combine_attrs="override"
    )
    is_risky = 1 - dataset.limit_chance >= _RISKY * (1 - wanted)
    dataset["limit_binds"] = dataset.limit_binds.copy(data=dataset.limit_binds | is_risky)
    reason = ""
    if sample.chance < wanted:
        worst = limits_in(dataset)[int(np.argmin(dataset.limit_chance.values))]
        reason = (
            f"No point was found whose limits hold with a chance of {wanted:.1%}. At the nearest "
            f"they hold in {sample.chance:.1%} of the runs, and {worst.in_words} in "
            f"{dataset.limit_chance.min().item():.1%}. Widen the bounds, ease the limits, or "
            "narrow what is uncertain."
        )
    elif sample.tight.values and max(shortfalls(goal.name, sample.tight.values), default=0) > 0:
        reason = f"{goal.name} never comes at the nearest point. Widen the bounds."
    failed = [
        f"{len(sample.reasons)} of the {required.samples} sampled runs failed, and count as "
        f"breaking the limits. The first: {first}"
        for first in sample.reasons[:1]
    ]
    return _with_cost(_judged(dataset, reason), goal, nominal), failed


def _judged(dataset: xr.Dataset, reason: str) -> xr.Dataset:
    dataset["feasible"] = dataset.feasible.copy(data=not reason)
    return dataset.assign_attrs(reason=reason)


def _with_cost(dataset: xr.Dataset, goal: Goal, nominal: Trial) -> xr.Dataset:
    values = nominal.values or {}
    attrs = dataset.objective.attrs
    best = values[goal.name] if (goal.margins(values) >= 0).all() else math.nan
    found = dataset.objective.item()
    cost = best - found if goal.is_maximum else found - best
    keys = [values[key] for key in dataset.parameter.values]
    difference = {"units": attrs["units"].replace("degC", "K"), "long_name": "Cost of the margin"}
    return dataset.assign(
        nominal_value=("parameter", keys, describe("nominal_value", _OWN)),
        nominal_objective=((), best, attrs | {"long_name": f"{attrs['long_name']}, nominal"}),
        margin_cost=((), cost, difference),
    )


def _all_limits(goal: Goal, values: Values) -> list[Limit]:
    """Return the user's limits, and those without which a time that they name never comes."""
    names = {goal.name, *(limit.name for limit in goal.limits)}
    implied = []
    if names & {"time_to_cure", "earliest_opening"}:
        implied.append(Limit("exit_cure", values["cured_at"], False, "1"))
    if "earliest_opening" in names:
        of_verdict = [Limit("blow_ratio", 1.0, True, "1")] + [
            Limit("thickness_miss", sign * MOST_THICKNESS_MISS, sign > 0, "1") for sign in (1, -1)
        ]
        implied += [each for each in of_verdict if each.name in values]
    if "time_to_100" in names:
        implied.append(Limit("peak_core_temperature", 100.0, False, "degC"))
    return list(dict.fromkeys([*goal.limits, *(each for each in implied if _binds(each, values))]))


def _binds(limit: Limit, values: Values) -> bool:
    """Allow for the value's own error, which the search keeps in reserve."""
    error = np.nan_to_num(values.get(f"{limit.name}_error", 0.0))
    return bool(limit.margin(values) < _BINDING + 2 * error / limit.size)


def _breaches(limits: list[Limit], values: Values) -> str:
    found = []
    for limit in limits:
        if limit.margin(values) < 0:
            miss = abs(values[limit.name] - limit.bound)
            by = (
                ""
                if math.isnan(miss)
                else f" by {with_unit(miss, limit.units.replace('degC', 'K'))}"
            )
            found.append(f"{limit.in_words} fails{by}")
    found = found or ["the run leaves the model's range"]
    return (
        f"No feasible point was found. At the nearest, {' and '.join(found)}. Widen the bounds, or "
        "ease the limits."
    )

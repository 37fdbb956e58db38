"""A run's headline values. They come from the accepted steps, not from the output times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.keys import value_at
from mol_hotpress.case.product import Product
from mol_hotpress.model.submodels.outputs import Outputs

from .histories import peak, risen_to
from .opening import of_opening, of_unloading
from .product import product_of, profile_of, worth
from .series import Series, history
from .variables import OUTPUTS, SUMMARY, Catalogue

#: The times that a run can end without reaching. They are NaN then.
AWAITED = ("time_to_100", "time_to_cure", "earliest_opening")
#: A board fails if its thickness is off its target by more than this share.
MOST_THICKNESS_MISS = 0.1


def lacking(case: Case, name: str) -> str | None:
    """Return what a case lacks for a value of the summary to apply to it, if anything."""
    if name in SUMMARY and (needs := SUMMARY[name].needs) and not value_at(case, needs):
        return f"a value for {needs}" if "." in needs else f"a [{needs}] table"
    if name == "cure_at_unloading" and not case.resin:
        return "a [resin] table"
    if name == "trim_needed" and not case.board.plane_axes:
        return "a board with an edge, and so another shape than a slab"
    if name == "line_output" and not case.board.width:
        return 'a board with a width: shape = "strip"'
    return None


def summarize(
    columns: Mapping[Any, Any], catalogue: Catalogue, product: Product | None = None
) -> dict[str, float]:
    """Return one run's summary, with NaN for what never comes or does not apply.

    Any `product` takes the place of the run's own.
    """
    run = Series(catalogue.built_in(dict(columns)))
    values = dict.fromkeys(catalogue.kept_names(columns), np.nan)
    if run.known.any():
        values |= {name: run.last(name) for name in values.keys() - catalogue.summary.keys()}
        values |= _of_the_core(run) | of_opening(run) | of_unloading(run) | _of_the_board(run)
        if max(failings(values)) > 0:
            values["earliest_opening"] = np.nan
        values |= _of_the_heat(run)
        values |= worth(profile_of(run.columns), product or product_of(run.columns))
        values |= _headlines(run.columns, OUTPUTS, run.exit)
        values |= _headlines(columns, catalogue.users, run.exit)
    return {name: float(value) for name, value in values.items()}


def failings(values: Mapping[str, float]) -> list[float]:
    """Return how far a board is from blowing, from missing its thickness, and from no verdict.

    Each is positive if that is so. No earlier opening would save such a board.
    """
    miss = abs(np.nan_to_num(values.get("thickness_miss", 0.0))) / MOST_THICKNESS_MISS
    is_out_of_range = values.get("time_out_of_range", np.nan) >= 0
    return [values["blow_ratio"] - 1, miss - 1, 1.0 if is_out_of_range else -1.0]


def _headlines(columns: Any, outputs: Outputs, exits_at: float) -> dict[str, float]:
    found = {}
    for name, output in outputs.items():
        if output.headline and name in columns:
            times, values = history(columns, name)
            moment = exits_at if output.headline.at == "exit" else np.inf
            found[output.headline.name] = np.interp(moment, times, values) if len(times) else np.nan
    return found


def _of_the_core(run: Series) -> dict[str, float]:
    times, temperature = run.series("core_temperature")
    peak_time, peak_pressure = peak(*run.series("core_gas_pressure"))
    errors = {
        f"largest_{name}": np.nanmax(np.abs(run[name]))
        for name in ("water_balance_error", "air_balance_error", "energy_balance_error")
        if run.has(name)
    }
    return errors | {
        "end_time": run.end,
        "time_out_of_range": _time_out_of_range(run),
        "time_to_100": risen_to(times, temperature, 100.0),
        "peak_core_temperature": peak(times, temperature)[1],
        "peak_core_gauge_pressure": peak_pressure - run.last("ambient_pressure"),
        "time_of_peak_pressure": peak_time,
    }


def _time_out_of_range(run: Series) -> float:
    if not run.has("out_of_range"):
        return np.nan
    times, departures = run.series("out_of_range")
    return float(times[departures > 0][0]) if (departures > 0).any() else np.nan


def _of_the_board(run: Series) -> dict[str, float]:
    target = run.last("target_thickness")
    thickness = run.last("thickness") if run.has("thickness") else target
    values = {
        "final_thickness": thickness,
        "thickness_miss": thickness / target - 1 if run.has("thickness") else np.nan,
        "core_density": run.last("core_density"),
        "peak_density": run.last("peak_density"),
        "press_factor": run.exit / (1e3 * target),
        "line_output": run.last("line_output"),
        "steam_per_mass": run.last("steam_supplied") / run.last("dry_mass"),
    }
    if not run.has("core_density") and run["z"].shape == run["dry_density"].shape != ():
        values["core_density"] = np.interp(0, run["z"], run["dry_density"])
        values["peak_density"] = np.nanmax(run["dry_density"])
    return values


def _of_the_heat(run: Series) -> dict[str, float]:
    """Return what a mill pays for, and what goes with it, in J for each m³ of board."""
    steam = np.maximum(run.last("steam_heat"), 0.0)
    heats = {"steam_heat_per_volume": steam, "belt_heat_per_volume": run.last("caul_heat")}
    if run.has("step_heat_supplied"):
        flows = np.diff(_heat_by_platen(run), prepend=0.0)
        heats["heat_per_volume"] = flows[flows > 0].sum() + np.nan_to_num(steam)
        heats["cooling_per_volume"] = abs(flows[flows < 0].sum())
    return {name: heat / run.last("target_thickness") for name, heat in heats.items()}


def _heat_by_platen(run: Series) -> Array:
    """Return ``[platen, step]``: the heat so far, of each platen or of two that are alike."""
    both = run.series("heat_supplied")[1]
    if not run.has("bottom_heat_supplied"):
        return both[None]
    bottom = run.series("bottom_heat_supplied")[1]
    return np.array([bottom, both - bottom])

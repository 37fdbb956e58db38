"""A run's headline values. They come from the accepted steps, not from the output times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case import Case
from mol_hotpress.case.fields import value_at
from mol_hotpress.case.tables import Product
from mol_hotpress.model.submodels.outputs import Outputs

from .histories import (
    Series,
    first_reached,
    history,
    last_above,
    peak,
    risen_to,
    steps_until,
    without_flashes,
)
from .product import product_of, profile_of, worth
from .variables import OUTPUTS, SUMMARY, Catalogue

#: In Pa. A mat under less than this is unloaded.
_NO_LOAD = 1e4


def press_pressures(run: Series) -> tuple[Array, Array]:
    """Return the times of a run's steps, and the press pressure without any flash at the face."""
    times, total = run.series("press_pressure")
    _, stress = run.series("mat_stress")
    gas = total - stress
    closed = slice(steps_until(times, run.exit))
    gas[closed] = without_flashes(times[closed], gas[closed], run.last("flash_time"))
    return times, stress + gas


def _highest_pressures(run: Series) -> tuple[Array, Array]:
    covered = (run["step_time"] > run.start) & (run["step_time"] <= run.end)
    times = np.append(run.start, run["step_time"][covered])
    first = run["core_gas_pressure"][run.known][0]
    highest = np.append(first, run["step_highest_gas_pressure"][covered])
    return times, highest - run["ambient_pressure"]


def blow_pressures(run: Series) -> tuple[Array, Array]:
    """Return the times until the exit, and the highest gauge pressure on the centre line."""
    times, pressures = _highest_pressures(run)
    closed = slice(steps_until(times, run.exit))
    return times[closed], without_flashes(times[closed], pressures[closed], run.last("flash_time"))


def _exit_pressure(run: Series) -> float:
    times, pressures = _highest_pressures(run)
    return float(pressures[steps_until(times, run.exit) - 1])


def tensions(run: Series) -> tuple[Array, Array]:
    """Return the times of a run's steps, and the highest tension without any flash.

    At the exit the board is let go, even if the run ends there, and its gas pulls freely.
    """
    times, tension = run.series("highest_tension")
    closed, held = blow_pressures(run)
    flashes = np.interp(times, closed, _highest_pressures(run)[1][: len(closed)] - held, right=0.0)
    tension = np.minimum(tension, np.maximum(tension - flashes, 0))
    after = steps_until(times, run.exit)
    return np.insert(times, after, run.exit), np.insert(tension, after, _exit_pressure(run))


def _exit_ratio(run: Series) -> float:
    """Return the blow ratio of the moment at which the board is let go."""
    if not run.has("opening_ratio"):
        return _exit_pressure(run) / run.last("blow_limit")
    times, ratios = run.series("opening_ratio")
    return float(ratios[steps_until(times, run.exit) - 1])


def _blow_ratio(run: Series) -> float:
    """Return the highest tension over the strength.

    Before the peak of the stress, a weak layer that parts is pressed together again. So until then,
    and where the cure is not known, the strength is the blow limit.
    """
    if not run.has("highest_tension"):
        return _exit_ratio(run)
    times, tension = tensions(run)
    limit = run.last("blow_limit")
    if not run.has("tension_ratio"):
        return float(tension.max() / limit)
    at_exit = steps_until(run.series("highest_tension")[0], run.exit)
    times = np.delete(times, at_exit)
    tension = np.delete(tension, at_exit)
    ratios = run.series("tension_ratio")[1].copy()
    with_flashes = run.series("highest_tension")[1]
    is_flash = tension < with_flashes
    ratios[is_flash] *= tension[is_flash] / with_flashes[is_flash]
    steps, stress = run.series("mat_stress")
    ratios = np.where(times < steps[stress.argmax()], tension / limit, ratios)
    return max(float(ratios.max()), _exit_ratio(run))


def _time_to_cure(run: Series) -> float:
    return risen_to(*run.series("core_cure"), run.last("cured_at"))


def ratios_once_cured(run: Series) -> tuple[Array, Array]:
    """Return the times until the exit, and the blow ratio if the press opened at once.

    Before its core has cured, the board counts as if it had. So the history has no jump there.
    """
    times, held = blow_pressures(run)
    ratios = held / run.last("blow_limit")
    if not run.has("opening_ratio"):
        return times, ratios
    with_flashes = _highest_pressures(run)[1][: len(times)]
    is_own = (times > _time_to_cure(run)) & (held == with_flashes)
    return times, np.where(is_own, np.interp(times, *run.series("opening_ratio")), ratios)


def ready_at(run: Series) -> float:
    """Return when the core has cured, and the gap is within 1 % of its target or its narrowest."""
    shut = run.start
    if run.has("gap"):
        times, gaps = run.series("gap")
        shut = risen_to(times, -gaps, -1.01 * max(run.last("target_thickness"), gaps.min()))
    return float(np.max([_time_to_cure(run), shut]))


def of_opening(run: Series) -> dict[str, float]:
    """Return the summary's values of the blow and the cure."""
    values = {
        "blow_limit": run.last("blow_limit"),
        "blow_ratio": _blow_ratio(run),
        "final_gauge_pressure": _highest_pressures(run)[1][-1],
        "exit_gauge_pressure": _exit_pressure(run),
    }
    if run.has("core_cure"):
        earliest = np.max([ready_at(run), last_above(*ratios_once_cured(run), 1.0)])
        values["time_to_cure"] = _time_to_cure(run)
        # The run says nothing of a press that stays shut for longer than it did.
        values["earliest_opening"] = earliest if earliest <= run.exit else np.nan
    return values


def of_unloading(run: Series) -> dict[str, float]:
    """Return the summary's values of the tension and the load."""
    values: dict[str, float] = {}
    if run.has("press_pressure"):  # It peaks at a corner of the gap, where a step ends.
        values["peak_press_pressure"] = press_pressures(run)[1].max()
    if run.has("highest_tension"):
        times, tension = tensions(run)
        values |= {"peak_tension": tension.max(), "time_of_peak_tension": times[tension.argmax()]}
    if run.has("centre_stress"):
        values["time_of_unloading"] = _time_of_unloading(run)
        if run.has("core_cure"):
            cure = run.series("core_cure")
            values["cure_at_unloading"] = np.interp(values["time_of_unloading"], *cure)
    return values


def _time_of_unloading(run: Series) -> float:
    times, stress = run.series("centre_stress")
    if not stress.max() > _NO_LOAD:
        return float(run.exit)
    pressed = slice(stress.argmax(), steps_until(times, run.exit))
    return float(np.fmin(first_reached(times[pressed], stress[pressed], _NO_LOAD, False), run.exit))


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

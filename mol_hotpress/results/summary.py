"""A run's headline values. They come from the accepted steps, not from the output times."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from .histories import first_reached, last_above, peak

SUMMARY = (
    "end_time",
    "time_to_100",
    "peak_core_temperature",
    "peak_core_gauge_pressure",
    "time_of_peak_pressure",
    "final_core_temperature",
    "final_moisture_content",
    "final_gauge_pressure",
    "blow_limit",
    "time_to_cure",
    "earliest_opening",
    "largest_water_balance_error",
    "largest_energy_balance_error",
)
_SERIES = ("core_temperature", "core_gas_pressure", "core_cure")
#: The variables that `summarize` reads.
SOURCES = (
    "time",
    "step_time",
    "ambient_pressure",
    "blow_limit",
    "cured_at",
    "mean_moisture_content",
    "water_balance_error",
    "energy_balance_error",
    "step_highest_gas_pressure",
    *_SERIES,
    *(f"step_{name}" for name in _SERIES),
)


def history(
    times: Array, values: Array, step_times: Array, step_values: Array
) -> tuple[Array, Array]:
    """Return a series at the accepted steps, between its first and last frames."""
    known = np.isfinite(values)
    times, values = times[known], values[known]
    if len(times) < 2:
        return times, values
    inside = (step_times > times[0]) & (step_times < times[-1])
    return (
        np.concatenate([times[:1], step_times[inside], times[-1:]]),
        np.concatenate([values[:1], step_values[inside], values[-1:]]),
    )


def summarize(columns: Mapping[str, Any]) -> dict[str, float]:
    """Return the values of `SUMMARY` for one run, NaN for a time that never comes."""
    data = {name: np.asarray(columns[name][...], float) for name in SOURCES if name in columns}
    known = np.isfinite(data["core_temperature"])
    if not known.any():
        return dict.fromkeys(SUMMARY, np.nan)

    def series(name: str) -> tuple[Array, Array]:
        return history(data["time"], data[name], data["step_time"], data[f"step_{name}"])

    times, temperature = series("core_temperature")
    pressure = series("core_gas_pressure")[1] - data["ambient_pressure"]
    covered = (data["step_time"] > times[0]) & (data["step_time"] <= times[-1])
    highest = np.append(
        pressure[0], data["step_highest_gas_pressure"][covered] - data["ambient_pressure"]
    )
    safe_from = last_above(
        np.append(times[0], data["step_time"][covered]), highest, float(data["blow_limit"])
    )
    cured = np.nan
    if "core_cure" in data and np.isfinite(data["cured_at"]):
        cured = _risen_to(*series("core_cure"), float(data["cured_at"]))
    peak_time, peak_pressure = peak(times, pressure)
    return {
        "end_time": float(times[-1]),
        "time_to_100": _risen_to(times, temperature, 100.0),
        "peak_core_temperature": peak(times, temperature)[1],
        "peak_core_gauge_pressure": peak_pressure,
        "time_of_peak_pressure": peak_time,
        "final_core_temperature": float(temperature[-1]),
        "final_moisture_content": float(data["mean_moisture_content"][known][-1]),
        "final_gauge_pressure": float(highest[-1]),
        "blow_limit": float(data["blow_limit"]),
        "time_to_cure": cured,
        "earliest_opening": float(np.maximum(cured, safe_from)),
        "largest_water_balance_error": float(np.nanmax(np.abs(data["water_balance_error"]))),
        "largest_energy_balance_error": float(np.nanmax(np.abs(data["energy_balance_error"]))),
    }


def _risen_to(times: Array, values: Array, target: float) -> float:
    if values[0] >= target:
        return float(times[0])
    return first_reached(times, values, target, smooth=True)

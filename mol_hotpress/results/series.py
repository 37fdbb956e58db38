"""Read one run's histories at the solver's accepted steps, whatever its output times."""

from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.submodels.outputs import Outputs

from .variables import CONSTANTS, OUTPUTS, not_taken, summary_of

_SERIES = (
    "core_temperature",
    "core_gas_pressure",
    "core_cure",
    "press_pressure",
    "mat_stress",
    "gap",
    "thickness",
    "heat_supplied",
)
_FRAMES = (
    "time",
    "core_density",
    "peak_density",
    "steam_supplied",
    "steam_heat",
    "caul_heat",
    "water_balance_error",
    "air_balance_error",
    "energy_balance_error",
)
_STEPS = tuple(f"step_{name}" for name in ("time", "highest_gas_pressure", *_SERIES))
#: A user's field may have one of these names, but then it has no steps.
_IF_OF_STEPS = (
    "highest_tension",
    "centre_stress",
    "tension_ratio",
    "opening_ratio",
    "out_of_range",
    "bottom_heat_supplied",
)
OF_STEPS = (*_SERIES, *_IF_OF_STEPS)


def sources(columns: Any, users: Outputs) -> list[str]:
    """Return the variables of a run that `summarize` reads."""
    names = [
        *_SERIES,
        *CONSTANTS,
        *(name for name in _FRAMES if name not in users),
        *_STEPS,
        *(f"{name}_error" for name in summary_of(users)),
    ]
    names += [
        f"{step}{n}"
        for n, each in (OUTPUTS | users).items()
        if each.headline
        for step in ("", "step_")
    ]
    names += [
        f"{step}{n}" for n in _IF_OF_STEPS if f"step_{n}" in columns for step in ("", "step_")
    ]
    names += [] if "core_density" in columns else ["dry_density", "z"]
    return [name for name in dict.fromkeys(names) if name in columns]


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


def steps_until(times: Array, moment: float) -> int:
    """Count the samples up to the first at a moment. Rounding can put later ones at it too."""
    first = int(np.searchsorted(times, moment * (1 - 1e-14)))
    return max(first + int(first < len(times) and times[first] <= moment * (1 + 1e-14)), 1)


class Series:
    """The few variables of a run from which its summary follows.

    Attributes
    ----------
    start, exit, end : float
        In s. The exit is when the press opens, or the end if it never does.
    """

    def __init__(self, columns: Any, users: Outputs | None = None) -> None:
        self.outputs = not_taken(OUTPUTS, users or {}) | (users or {})
        plain = getattr(columns, "variables", columns)  # A dataset is slow to label each array.
        data = {name: np.asarray(plain[name][...], float) for name in sources(plain, users or {})}
        self.data, self.known = data, np.isfinite(data["core_temperature"])
        times = data["time"][self.known]
        self.start: float = times[0] if len(times) else np.nan
        self.end: float = times[-1] if len(times) else np.nan
        self.exit = np.fmin(self.last("opens_at"), self.end)

    def last(self, name: str) -> float:
        """Return a constant or a history's last value, or NaN if the run has neither."""
        values = self.data.get(name, np.array(np.nan))
        return float(values[self.known][-1] if values.ndim else values)

    def series(self, name: str) -> tuple[Array, Array]:
        """Return a history's times and values: at the steps, or else at the frames."""
        data = self.data
        if f"step_{name}" not in data:
            return data["time"][self.known], data[name][self.known]
        return history(data["time"], data[name], data["step_time"], data[f"step_{name}"])

    def has(self, name: str) -> bool:
        """Tell whether the run has any value of a variable."""
        return name in self.data and bool(np.isfinite(self.data[name]).any())

"""Names, units (UDUNITS) and descriptions. Submodels and studies declare their own beside these."""

import re
from collections.abc import Mapping
from typing import Any

from ..storage.stores import FORMAT_VERSION, GENERATOR
from ..submodels import SUBMODELS
from ..version import __version__

#: The dimension of the history of accepted steps.
STEP = "solver_step"
SPACE = ("z", "r", "y", "x")
#: Coordinates along ``time``, beside the time itself.
LABELS = ("distance",)
#: The fields that describe the mat's state. ``cure`` is there only with a resin.
FIELDS = (
    "temperature",
    "moisture_content",
    "air_density",
    "vapor_pressure",
    "gas_pressure",
    "relative_humidity",
    "cure",
)

_TABLE = {
    "time": ("s", "Time"),
    "z": ("m", "Height above the mid-plane"),
    "r": ("m", "Radius"),
    "x": ("m", "Distance from the centre along the length"),
    "y": ("m", "Distance from the centre along the width"),
    "dry_density": ("kg m-3", "Dry density"),
    "permeability": ("m2", "Permeability through the thickness"),
    "plane_permeability": ("m2", "Permeability in the plane"),
    "ambient_pressure": ("Pa", "Ambient pressure"),
    "blow_limit": ("Pa", "Blow limit, gauge"),
    "target_thickness": ("m", "Thickness of the target board"),
    "dry_mass": ("kg m-2", "Dry mass of the mat"),
    "flash_time": ("s", "Shortest peak of pressure at a face that the mesh resolves"),
    # Fields
    "temperature": ("degC", "Temperature"),
    "moisture_content": ("percent", "Moisture content"),
    "air_density": ("kg m-3", "Air density in the pores"),
    "vapor_pressure": ("Pa", "Vapor pressure"),
    "gas_pressure": ("Pa", "Absolute gas pressure"),
    "relative_humidity": ("percent", "Relative humidity"),
    "evaporation_rate": ("kg m-3 s-1", "Evaporation rate"),
    # Over time
    "core_temperature": ("degC", "Core temperature"),
    "core_moisture_content": ("percent", "Core moisture content"),
    "core_gas_pressure": ("Pa", "Absolute core gas pressure"),
    "mean_moisture_content": ("percent", "Mean moisture content, by dry mass"),
    # For each accepted step
    STEP: ("1", "Number of the step"),
    "step_time": ("s", "Time at the end of the step"),
    "step_size": ("s", "Step size"),
    "step_order": ("1", "Order of the step"),
    "step_newton_iterations": ("1", "Newton iterations"),
    "step_residual_reduction": ("1", "Last Newton residual over the first"),
    "step_highest_gas_pressure": ("Pa", "Highest absolute gas pressure on the centre line"),
    # Derived
    "gauge_pressure": ("Pa", "Gauge pressure"),
    "vapor_density": ("kg m-3", "Vapor density in the pores"),
    "vapor_mole_fraction": ("1", "Mole fraction of vapor"),
    "gas_velocity": ("m s-1", "Darcy velocity of the gas"),
    "component": ("1", "Direction"),
    # Summary
    "end_time": ("s", "End of the run"),
    "time_to_100": ("s", "Time for the core to reach 100 °C"),
    "peak_core_temperature": ("degC", "Peak core temperature"),
    "peak_core_gauge_pressure": ("Pa", "Peak core gauge pressure"),
    "time_of_peak_pressure": ("s", "Time of the peak core pressure"),
    "final_core_temperature": ("degC", "Final core temperature"),
    "final_moisture_content": ("percent", "Final mean moisture content"),
    "final_gauge_pressure": ("Pa", "Final gauge pressure"),
    "time_to_cure": ("s", "Time for the core to cure"),
    "earliest_opening": ("s", "Earliest time to open the press"),
    "largest_water_balance_error": ("1", "Largest water balance error"),
    "largest_energy_balance_error": ("1", "Largest energy balance error"),
    "largest_air_balance_error": ("1", "Largest air balance error"),
    "exit_cure": ("1", "Core cure as the press opens"),
    "exit_gauge_pressure": ("Pa", "Gauge pressure as the press opens"),
    "peak_press_pressure": ("Pa", "Peak press pressure"),
    "final_thickness": ("m", "Final thickness"),
    "press_factor": ("s mm-1", "Press factor"),
    "heat_per_volume": ("J m-3", "Heat for each m³ of board"),
    "steam_per_mass": ("1", "Steam for each kg of dry board"),
    # Work
    "method": ("1", "Method"),
    "status": ("1", "Status"),
    "reason": ("1", "Why the run failed"),
    "warnings": ("1", "Warnings"),
    "wall_time": ("s", "Wall time"),
    "steps": ("1", "Steps"),
    "rejected_steps": ("1", "Rejected steps"),
    "rhs_evaluations": ("1", "Right-hand-side calls"),
    "jacobian_evaluations": ("1", "Jacobians"),
    "factorizations": ("1", "Factorisations"),
    "linear_solves": ("1", "Linear solves"),
    "rescues": ("1", "Changes to a safer setting"),
} | {name: entry for submodel in SUBMODELS for name, entry in submodel.outputs.items()}


def describe(name: str, own: Mapping[str, tuple[str, str]] | None = None) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` of a variable, which may be among a study's `own`."""
    if entry := (own or {}).get(name) or _TABLE.get(name):
        return {"units": entry[0], "long_name": entry[1]}
    if name.endswith("_error"):
        return describe_difference(name.removesuffix("_error"), "Estimated numerical error of the")
    units, long_name = _TABLE[name.removeprefix("step_")]
    return {"units": units, "long_name": f"{long_name} after the step"}


def as_written(units: str) -> str:
    """Return UDUNITS as a case file would have them."""
    powers = re.sub(r"(?<=[a-z])(-?\d)", r"^\1", units).replace(" ", "*")
    return {"1": "", "percent": "%"}.get(units, powers)


def as_udunits(unit: str) -> str:
    """Return the inverse of `as_written`."""
    powers = re.sub(r"/(\w+)(?:\^(\d))?", lambda part: f" {part[1]}-{part[2] or 1}", unit)
    return {"": "1", "%": "percent"}.get(unit, powers.replace("^", "").removeprefix("1 "))


def describe_difference(name: str, prefix: str) -> dict[str, str]:
    """Return the attributes of a difference between two values of a variable."""
    units, long_name = _TABLE[name]
    return {
        "units": units.replace("degC", "K"),
        "long_name": f"{prefix} {long_name[0].lower()}{long_name[1:]}",
    }


def identity(kind: str, case: Any) -> dict[str, Any]:
    """Return the attributes that mark a dataset as ours, and say what it holds."""
    return {
        "title": case.title,
        "material": case.material,
        "generator": GENERATOR,
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "mol_hotpress_version": __version__,
        "case": case.model_dump_json(),
    }

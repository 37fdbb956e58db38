"""The one table of names, units (UDUNITS) and descriptions."""

from typing import Any

from ..version import __version__

FORMAT_VERSION = 1
GENERATOR = "mol_hotpress"
#: The dimension of the history of accepted steps.
STEP = "solver_step"
SPACE = ("z", "r", "y", "x")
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
    "cured_at": ("1", "Cure index that counts as cured"),
    # Fields
    "temperature": ("degC", "Temperature"),
    "moisture_content": ("percent", "Moisture content"),
    "air_density": ("kg m-3", "Air density in the pores"),
    "vapor_pressure": ("Pa", "Vapor pressure"),
    "gas_pressure": ("Pa", "Absolute gas pressure"),
    "relative_humidity": ("percent", "Relative humidity"),
    "cure": ("1", "Cure index"),
    "evaporation_rate": ("kg m-3 s-1", "Evaporation rate"),
    # Over time
    "core_temperature": ("degC", "Core temperature"),
    "core_moisture_content": ("percent", "Core moisture content"),
    "core_gas_pressure": ("Pa", "Absolute core gas pressure"),
    "core_cure": ("1", "Core cure index"),
    "mean_moisture_content": ("percent", "Mean moisture content, by dry mass"),
    "platen_temperature": ("degC", "Platen temperature"),
    "top_platen_temperature": ("degC", "Top platen temperature"),
    "bottom_platen_temperature": ("degC", "Bottom platen temperature"),
    "water_lost": ("kg m-2", "Water lost through the edge"),
    "heat_supplied": ("J m-2", "Heat supplied by both platens"),
    "energy_lost": ("J m-2", "Enthalpy lost through the edge"),
    "water_balance_error": ("1", "Relative error of the water balance"),
    "energy_balance_error": ("1", "Relative error of the energy balance"),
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
    # Work
    "run": ("1", "Run"),
    "method": ("1", "Method"),
    "status": ("1", "Status"),
    "reason": ("1", "Why the run failed"),
    "warnings": ("1", "Warnings"),
    "rtol": ("1", "Relative tolerance"),
    "step": ("s", "Fixed step"),
    "wall_time": ("s", "Wall time"),
    "steps": ("1", "Steps"),
    "rejected_steps": ("1", "Rejected steps"),
    "rhs_evaluations": ("1", "Right-hand-side calls"),
    "jacobian_evaluations": ("1", "Jacobians"),
    "factorizations": ("1", "Factorisations"),
    "linear_solves": ("1", "Linear solves"),
    "newton_iterations": ("1", "Mean Newton iterations in a step"),
    # Studies
    "observed_order": ("1", "Observed order"),
    "target": ("K", "Largest error in temperature"),
    "extrapolated": ("1", "Whether no run reached the target"),
    "level": ("1", "Level of refinement"),
    "thickness_elements": ("1", "Elements over the half thickness"),
    "plane_elements": ("1", "Elements from the centre to the edge"),
    "parameter": ("1", "Free key"),
    "other_parameter": ("1", "Free key"),
    "parameter_units": ("1", "Units of the key"),
    "value": ("1", "Fitted value, in parameter_units"),
    "start": ("1", "Starting value, in parameter_units"),
    "confidence_low": ("1", "Low end of the 95 % interval, in parameter_units"),
    "confidence_high": ("1", "High end of the 95 % interval, in parameter_units"),
    "correlation": ("1", "Correlation"),
    "weighted_rms_residual": ("1", "RMS residual over the stated noise"),
}


def describe(name: str) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` of a variable."""
    if name not in _TABLE and name.startswith("step_"):
        units, long_name = _TABLE[name.removeprefix("step_")]
        return {"units": units, "long_name": f"{long_name} after the step"}
    units, long_name = _TABLE[name]
    return {"units": units, "long_name": long_name}


def describe_difference(name: str, prefix: str) -> dict[str, str]:
    """Return the attributes of a difference between two values of a variable."""
    units, long_name = _TABLE[name]
    return {"units": units.replace("degC", "K"), "long_name": f"{prefix} {long_name.lower()}"}


def identity(kind: str, case: Any) -> dict[str, Any]:
    """Return the attributes that mark a dataset as ours, and say what it holds."""
    return {
        "title": case.title,
        "generator": GENERATOR,
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "mol_hotpress_version": __version__,
        "case": case.model_dump_json(),
    }

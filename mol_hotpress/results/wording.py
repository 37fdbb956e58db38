"""A run's summary in words, for the terminal and the report."""

import math
from collections.abc import Mapping
from typing import Any

from ..case import Case

FINISHED = ("complete", "stopped")
Lines = list[tuple[str, str]]


def summary_lines(values: Mapping[str, float], attrs: Mapping[str, Any], case: Case) -> Lines:
    """Return labels and sentences for the values of `summarize`."""
    pressure, limit = values["final_gauge_pressure"] / 1e3, values["blow_limit"] / 1e3
    energy_note = (
        " (this energy form does not conserve)" if case.model.energy != "conservative" else ""
    )
    lines = [
        ("Status", _status(values, attrs, case)),
        ("Core reaches 100 °C", _when(values["time_to_100"])),
        (
            "Peak core pressure",
            f"{values['peak_core_gauge_pressure'] / 1e3:.1f} kPa gauge, "
            f"{_when(values['time_of_peak_pressure'])}",
        ),
        ("Final moisture", f"{values['final_moisture_content']:.2f} % (mean)"),
        (
            "Pressure at the end",
            f"{pressure:.1f} kPa gauge at most on the centre line, "
            f"{'OVER' if pressure > limit else 'under'} the blow limit of {limit:g} kPa",
        ),
        ("Earliest opening", _opening(values, case)),
        (
            "Balance errors",
            f"water {values['largest_water_balance_error']:.1e}, "
            f"energy {values['largest_energy_balance_error']:.1e}{energy_note}",
        ),
    ]
    return lines + _solver_lines(attrs)


def _when(time: float) -> str:
    return "never" if math.isnan(time) else f"at {time:.1f} s"


def _status(values: Mapping[str, float], attrs: Mapping[str, Any], case: Case) -> str:
    status, end = attrs["status"], f"{values['end_time']:.6g} s"
    if status not in FINISHED:
        return f"unfinished ({status}); the last frame is at {end} of {case.cycle.duration:g} s"
    if status == "stopped":
        return f"stopped at {end}: {attrs['reason']}"
    return f"complete at {end}" + (f"; {attrs['reason']}" if attrs["reason"] else "")


def _opening(values: Mapping[str, float], case: Case) -> str:
    if case.resin is None:
        return "not known: the case has no [resin]"
    if math.isnan(values["time_to_cure"]):
        return f"none: the core never cures to {case.resin.cured_at:g}"
    cured = f"the core is cured {_when(values['time_to_cure'])}"
    if math.isnan(values["earliest_opening"]):
        return f"none: {cured}, but the pressure ends over the blow limit"
    return f"{_when(values['earliest_opening'])}; {cured}"


def _solver_lines(attrs: Mapping[str, Any]) -> Lines:
    through = "" if attrs["binding"] == "none" else f" through {attrs['binding']}"
    lines = [
        ("Solver", f"{attrs['method']}{through}, {attrs['wall_time']:.2f} s"),
        (
            "Work",
            f"{attrs['steps']} steps ({attrs['rejected_steps']} rejected), "
            f"{attrs['rhs_evaluations']} right-hand sides, "
            f"{attrs['jacobian_evaluations']} Jacobians",
        ),
    ]
    if "stability_limit" in attrs:
        lines.append(("Stability limit", f"{attrs['stability_limit']:.3g} s, at its lowest"))
    if attrs["schedule_points_used"] < attrs["schedule_points"]:
        lines.append(
            (
                "Platen log",
                f"{attrs['schedule_points']} points simplified to {attrs['schedule_points_used']}, "
                f"within {attrs['schedule_simplification_error']:.2g} K",
            )
        )
    return lines

"""Names, units (UDUNITS) and descriptions. Submodels and studies declare their own beside these."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

from mol_hotpress.case import Case
from mol_hotpress.case.keys import value_at
from mol_hotpress.case.product import Product
from mol_hotpress.case.users_physics import records_in
from mol_hotpress.model.submodels import SUBMODELS
from mol_hotpress.model.submodels.outputs import (
    Headline,
    Output,
    Outputs,
    Shown,
    headlines_of,
    with_role,
)
from mol_hotpress.model.submodels.users import outputs_for
from mol_hotpress.model.submodels.users.outputs import OF_SOURCES
from mol_hotpress.quantities.display import Scale
from mol_hotpress.version import __version__

GENERATOR, FORMAT_VERSION = "mol_hotpress", 3
#: The dimension of the history of accepted steps.
STEP = "solver_step"
SPACE = ("z", "r", "y", "x")
AXES = ("time", *SPACE)
#: What ``step_status`` counts. Only a run's last step has more than 0.
STATUSES = ("running", "complete", "stopped", "interrupted", "failed")
FINISHED = ("complete", "stopped")
#: The attribute by which a store can tell that a user's functions have changed.
CHECKSUMS = "physics_checksums"
#: The attribute that names the run from which a fixed step's error bars come.
STEP_REFERENCE = "step_reference"
#: Coordinates along ``time``, beside the time itself.
LABELS = ("distance",)
#: What the three balances give. Each submodel declares its own outputs in the same way.
_OF_THE_BALANCES = {
    "temperature": Output("degC", "Temperature", "field"),
    "moisture_content": Output("percent", "Moisture content", "field"),
    "air_density": Output("kg m-3", "Air density in the pores", "detail"),
    "vapor_pressure": Output("Pa", "Vapor pressure", "detail"),
    "gas_pressure": Output("Pa", "Absolute gas pressure", "field"),
    "relative_humidity": Output("percent", "Relative humidity", "detail"),
    "evaporation_rate": Output("kg m-3 s-1", "Evaporation rate"),
    "permeability": Output("m2", "Permeability through the thickness"),
    "plane_permeability": Output("m2", "Permeability in the plane"),
    "core_temperature": Output(
        "degC",
        "Core temperature",
        "history",
        Headline("final_core_temperature", "Final core temperature", "end", Shown()),
    ),
    "core_moisture_content": Output("percent", "Core moisture content", "history"),
    "core_gas_pressure": Output("Pa", "Absolute core gas pressure", "history"),
    "mean_moisture_content": Output(
        "percent",
        "Mean moisture content, by dry mass",
        "history",
        Headline(
            "final_moisture_content",
            "Final mean moisture content",
            "end",
            Shown("Final moisture", 2, is_leading=True),
        ),
    ),
}
OUTPUTS = _OF_THE_BALANCES | {
    name: each for kind in SUBMODELS for name, each in kind.outputs.items()
}
#: The variables of a run that have no dimension.
CONSTANTS = (
    *("ambient_pressure", "blow_limit", "target_thickness", "dry_mass", "flash_time"),
    *with_role(OUTPUTS, "constant"),
)
PROFILES = with_role(OUTPUTS, "profile")
#: A run has each of these whose key is not at its default.
OF_THE_PRODUCT = {
    f"product_{name}": Output(
        "1" if "exponent" in name else "m" if name == "sanding" else "Pa", f"product.{name}"
    )
    for name in Product.model_fields
}
_KPA, _MPA, _MM, _SECONDS = Scale(1e-3, "kPa"), Scale(1e-6, "MPa"), Scale(1e3, "mm"), Scale(1, "s")
_MJ = Scale(1e-6, "MJ/m³")
#: The values of the summary that are more than one history's last: `summary.py` computes them.
_DERIVED = {
    "end_time": Output("s", "End of the run", shown=Shown("", 1, _SECONDS)),
    "time_out_of_range": Output(
        "s", "Time at which the run leaves the model's range", shown=Shown("", 1, _SECONDS)
    ),
    "time_to_100": Output(
        "s",
        "Time for the core to reach 100 °C",
        shown=Shown("Core reaches 100 °C", 1, _SECONDS, is_leading=True),
    ),
    "peak_core_temperature": Output("degC", "Peak core temperature"),
    "peak_core_gauge_pressure": Output(
        "Pa",
        "Peak core gauge pressure",
        shown=Shown("Peak core pressure", 1, _KPA, is_leading=True),
    ),
    "time_of_peak_pressure": Output(
        "s", "Time of the peak core pressure", shown=Shown("", 1, _SECONDS)
    ),
    "final_gauge_pressure": Output("Pa", "Final gauge pressure"),
    "blow_limit": Output("Pa", "Blow limit, gauge"),
    "blow_ratio": Output(
        "1",
        "Highest tension over the strength there and then",
        shown=Shown("Blow ratio", 2, is_leading=True),
    ),
    "time_to_cure": Output(
        "s", "Time for the core to cure", needs="resin", shown=Shown("", 1, _SECONDS)
    ),
    "earliest_opening": Output(
        "s",
        "Earliest time to open the press",
        needs="resin",
        shown=Shown("Earliest opening", 1, _SECONDS, is_leading=True),
    ),
    "exit_gauge_pressure": Output(
        "Pa", "Gauge pressure as the press opens", shown=Shown("", 1, _KPA)
    ),
    "peak_tension": Output(
        "Pa",
        "Highest tension, at any place and time",
        needs="press",
        shown=Shown("Peak tension", 1, _KPA, is_leading=True),
    ),
    "time_of_peak_tension": Output(
        "s", "Time of the highest tension", needs="press", shown=Shown("", 1, _SECONDS)
    ),
    "time_of_unloading": Output(
        "s",
        "Time at which the load comes off the centre",
        needs="press",
        shown=Shown("", 1, _SECONDS),
    ),
    "cure_at_unloading": Output(
        "1", "Core cure as the load comes off", needs="press", shown=Shown(places=3)
    ),
    "peak_press_pressure": Output(
        "Pa", "Peak press pressure", needs="press", shown=Shown("", 2, _MPA, is_leading=True)
    ),
    "final_thickness": Output("m", "Final thickness", shown=Shown("", 2, _MM)),
    "thickness_miss": Output("1", "Final thickness over its target, less 1", needs="press"),
    **{name: OUTPUTS[name] for name in ("core_density", "peak_density", "line_output")},
    "stiffness_gain": Output(
        "1",
        "Bending modulus over that of an even board",
        shown=Shown("Stiffness gain", 3, is_leading=True),
    ),
    **{
        name: Output("Pa", label, needs=f"product.{key}", shown=Shown("", places, _MPA, True))
        for name, label, key, places in (
            ("bending_modulus", "Bending modulus", "modulus", 0),
            ("bending_strength", "Bending strength", "strength", 1),
            ("internal_bond", "Internal bond", "bond", 3),
        )
    },
    "press_factor": Output("s mm-1", "Press factor", shown=Shown(places=2)),
    **{
        f"{name}_per_volume": Output(
            "J m-3", f"{words}, for each m³ of board", needs=needs, shown=Shown(label, 1, _MJ)
        )
        for name, label, words, needs in (
            ("heat", "Heat", "Heat from the platens and any steam", None),
            ("cooling", "Cooling", "Heat that the platens take out", None),
            ("steam_heat", "Heat of the steam", "Heat from the steam", "steam"),
            ("belt_heat", "Heat left in the steel", "Heat that the cauls gained", "platen.caul"),
        )
    },
    "steam_per_mass": Output(
        "1", "Steam for each kg of dry board", needs="steam", shown=Shown("Steam", 3)
    ),
    "largest_water_balance_error": Output("1", "Largest water balance error"),
    "largest_air_balance_error": Output("1", "Largest air balance error"),
    "largest_energy_balance_error": Output("1", "Largest energy balance error"),
}
SUMMARY = _DERIVED | headlines_of(OUTPUTS)
#: A run keeps each value of its summary as a variable, by another name if a history may have that.
KEPT_AS = {
    f"{name}{end}": f"final_{name}{end}"
    for name in ("core_density", "peak_density")
    for end in ("", "_error")
}

_TABLE: dict[str, Sequence[Any]] = {
    "time": ("s", "Time"),
    "z": ("m", "Height above the mid-plane"),
    "r": ("m", "Radius"),
    "x": ("m", "Distance from the centre along the length"),
    "y": ("m", "Distance from the centre along the width"),
    "ambient_pressure": ("Pa", "Ambient pressure"),
    "target_thickness": ("m", "Thickness of the target board"),
    "dry_mass": ("kg m-2", "Dry mass of the mat"),
    "flash_time": ("s", "Shortest peak of pressure at a face that the mesh resolves"),
    # For each accepted step
    STEP: ("1", "Number of the step"),
    "step_time": ("s", "Time at the end of the step"),
    "step_size": ("s", "Step size"),
    "step_order": ("1", "Order of the step"),
    "step_status": ("1", "Status after the step: " + ", ".join(STATUSES) + ", from 0"),
    "step_newton_iterations": ("1", "Newton iterations"),
    "step_residual_reduction": ("1", "Last Newton residual over the first"),
    "step_highest_gas_pressure": ("Pa", "Highest absolute gas pressure on the centre line"),
    # Derived
    "gauge_pressure": ("Pa", "Gauge pressure"),
    "vapor_density": ("kg m-3", "Vapor density in the pores"),
    "vapor_mole_fraction": ("1", "Mole fraction of vapor"),
    "gas_velocity": ("m s-1", "Darcy velocity of the gas"),
    "component": ("1", "Direction"),
    # Work
    "method": ("1", "Method"),
    "status": ("1", "Status"),
    "verdict": ("1", "Verdict"),
    "outcome": ("1", "The verdict in a word or two"),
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
    **OF_THE_PRODUCT,
    **OUTPUTS,
    **SUMMARY,
    **{kept: SUMMARY[name] for name, kept in KEPT_AS.items() if name in SUMMARY},
}
Item = TypeVar("Item")
Described = Mapping[str, Sequence[Any]]


def outputs_of(case: Case) -> Outputs:
    """Return the outputs that a run of this case has."""
    kinds = [kind for kind in SUBMODELS if kind.applies(case)]
    found = _OF_THE_BALANCES | {name: each for kind in kinds for name, each in kind.outputs.items()}
    found = {name: each for name, each in found.items() if value_at(case, each.needs or "board")}
    return not_taken(found, users_outputs(case)) | outputs_for(case.physics.records)


def users_outputs(of: Case | Mapping[str, Any]) -> Outputs:
    """Return what users' physics adds to a run and to its summary, from a case or attributes."""
    outputs = outputs_for(of.physics.records if isinstance(of, Case) else records_in(of))
    return outputs | headlines_of(outputs)


def summary_of(users: Outputs) -> Outputs:
    """Return the values of a summary, with those that `users_outputs` adds."""
    return not_taken(SUMMARY, users) | headlines_of(users)


def leading_values(users: Outputs) -> Outputs:
    """Return the values of a summary that the explorer and the studies always show."""
    return {name: each for name, each in summary_of(users).items() if each.shown.is_leading}


def not_taken(built_in: Mapping[str, Item], users: Outputs) -> dict[str, Item]:
    """Return those whose names no user's output has. Some disks ignore the case of letters."""
    taken = set(map(str.lower, users.keys() - OF_SOURCES.keys()))
    return {name: each for name, each in built_in.items() if name not in taken}


def declared_units(name: str, users: Described) -> str | None:
    """Return the units that a new result gives a variable, or None if it has no such variable."""
    try:
        return describe(name, users)["units"]
    except KeyError:
        return None


def own_dims(users: Outputs, is_closing: bool) -> dict[str, tuple[str, ...]]:
    """Return the dimensions of a run's constants and histories."""
    roles = with_role(OUTPUTS | users, "history", "total", "setting")
    histories = [name for name in roles if is_closing or name in users or name not in SUMMARY]
    traces = with_role(OUTPUTS | users, "trace")
    of_layers = () if is_closing else ("dry_density", "permeability", "plane_permeability")
    return {
        **dict.fromkeys(
            (
                *(n for n in CONSTANTS if n not in users),
                *(f"{name}_error" for name in summary_of(users)),
                *(KEPT_AS.get(name, name) for name in (*summary_of(users), *KEPT_AS)),
            ),
            (),
        ),
        **dict.fromkeys((*histories, *traces, *(f"{n}_error" for n in histories)), ("time",)),
        **dict.fromkeys(with_role(OUTPUTS | users, "profile"), ("time", "z")),
        **dict.fromkeys(of_layers, ("z",)),
    }


def describe(name: str, own: Described | None = None) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` of a variable, which may be among some `own` ones."""
    if entry := (own or {}).get(name) or _TABLE.get(name):
        return {"units": entry[0], "long_name": entry[1]}
    if name.endswith("_error"):
        prefix = "Estimated numerical error of the"
        return describe_difference(name.removesuffix("_error"), prefix, own)
    if not name.startswith("step_"):
        raise KeyError(f"The variable {name!r} is declared nowhere.")
    found = describe(name.removeprefix("step_"), own)
    return found | {"long_name": f"{found['long_name']} after the step"}


def describe_difference(name: str, prefix: str, own: Described | None = None) -> dict[str, str]:
    """Return the attributes of a difference between two values of a variable."""
    units, long_name = describe(name, own).values()
    return {
        "units": units.replace("degC", "K"),
        "long_name": f"{prefix} {long_name[0].lower()}{long_name[1:]}",
    }


def identity(kind: str, case: Case) -> dict[str, Any]:
    """Return the attributes that mark a dataset as ours, and say what it holds."""
    return {
        "title": case.title,
        "material": case.material,
        "generator": GENERATOR,
        "kind": kind,
        "format_version": FORMAT_VERSION,
        "mol_hotpress_version": __version__,
        "case": case.model_dump_json(),
        **({"physics": json.dumps(records)} if (records := case.physics.records) else {}),
        **({CHECKSUMS: json.dumps(sums)} if (sums := case.physics.checksums) else {}),
    }

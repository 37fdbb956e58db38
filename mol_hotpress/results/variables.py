"""Names, units (UDUNITS) and descriptions. Submodels and studies declare their own beside these."""

import json
from collections.abc import Container, Mapping, Sequence
from functools import lru_cache
from typing import Any

from mol_hotpress.case import Case
from mol_hotpress.case.fields import value_at
from mol_hotpress.case.tables import Product
from mol_hotpress.case.users_physics import Record, records_in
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
from mol_hotpress.model.submodels.users.submodel import OF_SOURCES
from mol_hotpress.quantities.display import Scale
from mol_hotpress.version import __version__

GENERATOR = "mol_hotpress"
FORMAT_VERSION = 3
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
_OF_THE_CASE = {
    "ambient_pressure": Output("Pa", "Ambient pressure"),
    "blow_limit": Output("Pa", "Blow limit, gauge"),
    "target_thickness": Output("m", "Thickness of the target board"),
    "dry_mass": Output("kg m-2", "Dry mass of the mat"),
    "flash_time": Output("s", "Shortest peak of pressure at a face that the mesh resolves"),
}
#: The variables of a run that have no dimension.
CONSTANTS = (*_OF_THE_CASE, *with_role(OUTPUTS, "constant"))
PROFILES = with_role(OUTPUTS, "profile")
#: A run has each of these whose key is not at its default.
OF_THE_PRODUCT = {
    f"product_{name}": Output(
        "1" if "exponent" in name else "m" if name == "sanding" else "Pa", f"product.{name}"
    )
    for name in Product.model_fields
}
_KPA = Scale(1e-3, "kPa")
_MPA = Scale(1e-6, "MPa")
_MM = Scale(1e3, "mm")
_SECONDS = Scale(1, "s")
_MJ = Scale(1e-6, "MJ/m³")
_A_TIME = Shown("", 1, _SECONDS)
#: The values of the summary that are more than one history's last: `summary.py` computes them.
_DERIVED = {
    "end_time": Output("s", "End of the run", shown=_A_TIME),
    "time_out_of_range": Output(
        "s", "Time at which the run leaves the model's range", shown=_A_TIME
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
    "time_of_peak_pressure": Output("s", "Time of the peak core pressure", shown=_A_TIME),
    "final_gauge_pressure": Output("Pa", "Final gauge pressure"),
    "blow_limit": _OF_THE_CASE["blow_limit"],
    "blow_ratio": Output(
        "1",
        "Highest tension over the strength there and then",
        shown=Shown("Blow ratio", 2, is_leading=True),
    ),
    "time_to_cure": Output("s", "Time for the core to cure", needs="resin", shown=_A_TIME),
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
        "s", "Time of the highest tension", needs="press", shown=_A_TIME
    ),
    "time_of_unloading": Output(
        "s", "Time at which the load comes off the centre", needs="press", shown=_A_TIME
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
_KEPT_AS = {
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
    **_OF_THE_CASE,
    **OF_THE_PRODUCT,
    **OUTPUTS,
    **SUMMARY,
    **{kept: SUMMARY[name] for name, kept in _KEPT_AS.items() if name in SUMMARY},
}
#: A user's physics cannot have these names: functions read them, or every result is built on them.
RESERVED = frozenset(
    {*AXES, *LABELS, STEP, *_OF_THE_BALANCES, *_OF_THE_CASE, *OF_SOURCES}
    | {"dry_density", "height", "cure", "end_time", "component", "checkpoint"}
    | {"status", "reason", "warnings"}
)
#: Any other built-in variable gets this in front of its name, if a user's has that name.
BUILT_IN = "builtin_"
Described = Mapping[str, Sequence[Any]]


class Catalogue:
    """The variables that a result can have. A user's name wins over a built-in one.

    Attributes
    ----------
    users : dict
        What the user's physics adds to a run and to its summary.
    summary : dict
        The values of the summary.
    """

    def __init__(self, records: list[Record], has_fields: bool) -> None:
        """Of the results, only runs and sweeps have the user's fields themselves."""
        own = outputs_for(records)
        self.users = own | headlines_of(own)
        self.summary = SUMMARY | headlines_of(own)
        self._held = {
            n: each for n, each in self.users.items() if has_fields or each.role != "field"
        }
        # Some disks ignore the case of letters.
        self._taken = {name.lower() for name in self._held.keys() & own.keys()} - RESERVED

    def stored_as(self, name: str) -> str:
        """Return the name that a built-in variable, or its error, has in this result."""
        return BUILT_IN + name if name.removesuffix("_error") in self._taken else name

    def stored(self, built_in: Mapping[str, Any]) -> dict[str, Any]:
        """Return a mapping under the names that it has in this result."""
        return {self.stored_as(name): each for name, each in built_in.items()}

    def built_in(self, run: Any) -> Any:
        """Return a dataset or a mapping as the package reads it: with only its own names."""
        if not self._taken:
            return run
        histories = with_role(self.users, "history")
        names = {
            name: name.replace(BUILT_IN, "", 1)
            for name in run
            if self._held.get(name, Output("", "")).role != "field"
            and name.removeprefix("step_").removesuffix("_error") not in histories
        }
        if isinstance(run, dict):
            return {new: run[name] for name, new in names.items()}
        return run.drop_vars(set(run) - names.keys()).rename(names).assign_attrs(physics="[]")

    @property
    def outputs(self) -> Outputs:
        """Those of any run with this physics."""
        return self.stored(OUTPUTS) | self.users

    @property
    def leading(self) -> Outputs:
        """The values of the summary that the explorer and the studies always show."""
        return {name: each for name, each in self.summary.items() if each.shown.is_leading}

    def kept_names(self, variables: Container[Any]) -> dict[str, str]:
        """Return the variable in which a run keeps each value of its summary, and any error."""
        ends = ("", "_error") if "end_time_error" in variables else ("",)
        names = (name + end for end in ends for name in self.summary)
        return {name: self.stored_as(_KEPT_AS.get(name, name)) for name in names}

    def summary_variables(self, values: Mapping[str, float]) -> dict[str, Any]:
        """Return a summary as a run keeps it, in the form from which xarray makes variables."""
        kept = self.kept_names(values)
        return {kept[name]: ((), each, self.describe(kept[name])) for name, each in values.items()}

    def describe(self, name: str) -> dict[str, str]:
        """Return the ``units`` and ``long_name`` of a variable."""
        return describe(name, self._held)

    def units(self, name: str) -> str | None:
        """Return the units that a new result gives a variable, or None if it has no such one."""
        try:
            return self.describe(name)["units"]
        except KeyError:
            return None

    def dimensions(self, is_closing: bool) -> dict[str, tuple[str, ...]]:
        """Return those of a run's constants and histories."""
        outputs = self.outputs
        histories = with_role(outputs, "history", "total", "setting")
        if not is_closing:  # The densities of the summary are then no histories.
            histories = tuple(set(histories) - self.stored(SUMMARY).keys())
        errors = self.stored({f"{name}_error": name for name in self.summary})
        scalars = *map(self.stored_as, CONSTANTS), *errors, *self.kept_names(errors).values()
        in_time = *histories, *with_role(outputs, "trace"), *(f"{n}_error" for n in histories)
        of_layers = () if is_closing else ("dry_density", "permeability", "plane_permeability")
        return {
            **dict.fromkeys(scalars, ()),
            **dict.fromkeys(in_time, ("time",)),
            **dict.fromkeys(with_role(outputs, "profile"), ("time", "z")),
            **dict.fromkeys(of_layers, ("z",)),
        }


def catalogue_of(of: Case | Mapping[str, Any], kind: str = "run") -> Catalogue:
    """Return that of a result with these attributes, or of a case's result of some `kind`."""
    if isinstance(of, Case):
        return _catalogue(json.dumps(of.physics.records), kind)
    return _catalogue(str(of.get("physics", "[]")), str(of.get("kind", "run")))


@lru_cache(maxsize=16)
def _catalogue(physics: str, kind: str) -> Catalogue:
    return Catalogue(records_in({"physics": physics}), has_fields=kind in ("run", "sweep"))


def outputs_of(case: Case) -> Outputs:
    """Return the outputs that a run of this case has, by their names in its result."""
    kinds = [kind for kind in SUBMODELS if kind.applies(case)]
    found = _OF_THE_BALANCES | {name: each for kind in kinds for name, each in kind.outputs.items()}
    found = {name: each for name, each in found.items() if value_at(case, each.needs or "board")}
    return catalogue_of(case).stored(found) | outputs_for(case.physics.records)


def describe(name: str, own: Described | None = None) -> dict[str, str]:
    """Return the ``units`` and ``long_name`` of a variable, which may be among some `own` ones."""
    if entry := (own or {}).get(name) or _TABLE.get(name):
        return {"units": entry[0], "long_name": entry[1]}
    if name.startswith(BUILT_IN):
        return describe(name.removeprefix(BUILT_IN))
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

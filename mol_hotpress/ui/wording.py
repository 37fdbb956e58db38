"""A run's summary in words, for the terminal and the report."""

import math
import re
from collections.abc import Mapping
from itertools import compress
from typing import Any

from mol_hotpress.case import Case
from mol_hotpress.case.materials import PAPER
from mol_hotpress.case.users_physics import Physics, records_in
from mol_hotpress.model.submodels.outputs import headlines_of
from mol_hotpress.model.submodels.users.submodel import STATISTICS
from mol_hotpress.quantities.display import scale_for
from mol_hotpress.results.product import CONSTANT_OF, VALUES
from mol_hotpress.results.variables import FINISHED, STEP_REFERENCE, catalogue_of, outputs_of
from mol_hotpress.results.verdict import exit_of, is_judged_by_the_limit

Lines = list[tuple[str, str]]
_UNKNOWN = "not known"
#: In J/m³. Less than this would be shown as none.
_LEAST_COOLING = 5e4
_LAWS = (
    "permeability",
    "plane_permeability",
    "conductivity",
    "vapor_resistance",
    "isotherm",
    "steam",
)


def _with_bar(value: float, error: float, places: int) -> str:
    """Return a value with any error bar, which shows at least one digit."""
    if math.isnan(value):
        return _UNKNOWN
    if not error > 0:
        return f"{value:z.{places}f}"
    if math.isinf(error):
        return f"{value:z.{places}f} ± ?"
    places = min(max(places, -math.floor(math.log10(error))), places + 2)
    shown = max(math.ceil(error * 10**places - 0.2), 1) / 10**places
    return f"{value:z.{places}f} ± {shown:.{places}f}"


class _Wording:
    def __init__(self, values: Mapping[str, float], attrs: Mapping[str, Any], case: Case) -> None:
        self.values = values
        self.attrs = attrs
        self.case = case
        self.declared = catalogue_of(attrs).summary
        self.has_verdict = math.isnan(values.get("time_out_of_range", math.nan))

    def amount(self, name: str) -> str:
        """Return a value in its unit, with its declared digits."""
        shown = self.declared[name].shown
        value = self.values.get(name, math.nan)
        if math.isnan(value):
            return _UNKNOWN
        scale = shown.scale or scale_for(self.declared[name].units, value)
        return f"{self.number(name, scale.factor)} {scale.unit}".strip()

    def line(self, name: str, remark: str = "") -> tuple[str, str]:
        text = self.amount(name)
        return self.declared[name].label, text if text == _UNKNOWN else text + remark

    def known(self, *names: str, remark: str = "") -> Lines:
        """Return the lines of those values that the run has."""
        is_known = (not math.isnan(self.values.get(name, math.nan)) for name in names)
        return [self.line(name, remark) for name in compress(names, is_known)]

    def number(self, name: str, factor: float = 1.0) -> str:
        """Return a value's digits. Without declared places it has about four, whatever its size."""
        value, error = (factor * self.values.get(key, math.nan) for key in (name, f"{name}_error"))
        if (places := self.declared[name].shown.places) is not None:
            return _with_bar(value, error, places)
        power = math.floor(math.log10(abs(value))) if 1e-300 < abs(value) < math.inf else 0
        if -3 <= power < 4:
            return _with_bar(value, error, 3 - power)
        digits = _with_bar(value * 10.0**-power, error * 10.0**-power, 3)
        return f"({digits})e{power}" if "±" in digits else f"{digits}e{power}"

    def when(self, name: str) -> str:
        time = self.values[name]
        line = self.case.line
        if math.isnan(time):
            return _UNKNOWN if math.isnan(self.values["end_time"]) else "never"
        return f"at {self.amount(name)}" + (f" ({time * line.speed:.1f} m)" if line else "")

    def status(self) -> str:
        status = self.attrs["status"]
        reason = self.attrs["reason"]
        end = self.values["end_time"]
        if status not in FINISHED:
            duration = self.case.cycle.duration
            return f"unfinished ({status}); the last frame is at {end:.6g} s of {duration:g} s"
        if status == "stopped":
            bar = self.values.get("end_time_error", 0) > 0
            return f"stopped at {self.number('end_time') if bar else f'{end:.6g}'} s: {reason}"
        return f"complete at {end:.6g} s" + (f"; {reason}" if reason else "")

    def blow(self) -> tuple[str, str]:
        values = self.values
        case = self.case
        status = self.attrs["status"]
        moment, _ = exit_of(values["end_time"], case.cycle.closed_until, bool(case.line), status)
        if math.isnan(values["exit_gauge_pressure"] - values["blow_limit"]):
            return f"Pressure {moment}", _UNKNOWN
        return f"Pressure {moment}", (
            f"{self.amount('exit_gauge_pressure')} gauge at most on the centre "
            f"line{self.against_limit('exit_gauge_pressure')}"
        )

    def against_limit(self, name: str) -> str:
        pressure = self.values[name]
        limit = self.values["blow_limit"]
        if not (self.has_verdict and is_judged_by_the_limit(self.values)):
            return ""
        is_close = abs(pressure - limit) < self.values.get(f"{name}_error", 0)
        side = "within its error of" if is_close else "OVER" if pressure > limit else "under"
        return f", {side} the blow limit of {limit / 1e3:g} kPa"

    def unloading(self) -> Lines:
        names = {"peak_tension", "time_of_peak_tension", "time_of_unloading"}
        if any(math.isnan(self.values.get(name, math.nan)) for name in names):
            return []
        remark = f", {self.when('time_of_peak_tension')}{self.against_limit('peak_tension')}"
        unloaded = self.when("time_of_unloading")
        if not math.isnan(self.values.get("cure_at_unloading", math.nan)):
            unloaded += f", at a core cure of {self.amount('cure_at_unloading')}"
        return [self.line("peak_tension", remark), ("Load comes off", unloaded)]

    def opening(self) -> str:
        values = self.values
        if self.case.resin is None:
            return f"{_UNKNOWN}: the case has no [resin]"
        if math.isnan(values["exit_cure"] + values["exit_gauge_pressure"]):
            return _UNKNOWN
        if math.isnan(values["time_to_cure"]):
            return f"none: the core never cures to {self.case.resin.cured_at:g}"
        cured = f"the core is cured {self.when('time_to_cure')}"
        if not math.isnan(values["earliest_opening"]):
            return f"{self.when('earliest_opening')}; {cured}"
        if values["time_to_cure"] > self.case.cycle.closed_until:
            return f"none: {cured}, after the press has opened"
        if not self.has_verdict:
            return f"{_UNKNOWN}: the run left the model's range"
        failing = "would blow" if values["blow_ratio"] > 1 else "misses its thickness"
        return f"none: {cured}, but the board {failing}"

    def about(self) -> Lines:
        lines = [("Status", self.status()), ("Material", material_in_words(self.case))]
        if self.case.model.energy != "conservative" and not self.case.model.air:
            note = (
                "as in the paper, air is left out (so a near vacuum) and latent heat counts twice; "
                "for a real cycle, run closing_cycle"
            )
            lines.append(("Note", note))
        return lines

    def core(self) -> Lines:
        case = self.case
        label, pressure = self.line("peak_core_gauge_pressure", " gauge")
        lines = [
            (self.declared["time_to_100"].label, self.when("time_to_100")),
            (label, f"{pressure}, {self.when('time_of_peak_pressure')}"),
            *self.unloading(),
            self.blow(),
            *self.known(
                "blow_ratio", remark=": the tension over the strength, which grows with cure"
            ),
            (self.declared["earliest_opening"].label, self.opening()),
        ]
        if case.resin and (case.line or case.cycle.opens_at):
            lines.append(self.line("exit_cure"))
        return lines

    def board(self) -> Lines:
        case = self.case
        lines = [self.line("final_moisture_content", " (mean)")]
        if case.press:
            core = self.number("core_density")
            peak = self.amount("peak_density")
            lines += [
                self.line("peak_press_pressure"),
                self.line("final_thickness", ", unloaded"),
                ("Density", f"core {core}, peak {peak}, by an illustrative law of compression"),
            ]
        if case.press or case.line:
            lines.append(self.line("press_factor"))
        if case.line and case.board.width:
            lines.append(self.line("line_output"))
        lines += self.known("heat_per_volume")
        if self.values.get("cooling_per_volume", 0) > _LEAST_COOLING:
            lines.append(self.line("cooling_per_volume"))
        lines += self.known("steam_heat_per_volume", "belt_heat_per_volume")
        if case.steam:
            lines.append(self.line("steam_per_mass", " kg for each kg of dry board"))
        return lines

    def product(self) -> Lines:
        """Return the board's stiffness and strengths, and how to get those that are missing."""
        names = [name for name in VALUES if not math.isnan(self.values.get(name, math.nan))]
        sanding = self.case.product.sanding
        table = self.case.product
        remarks = dict.fromkeys(VALUES, ", by the constants of [product]")
        remarks["stiffness_gain"] = " times an even board's" + (
            f", with {1e3 * sanding:g} mm sanded off each face" if sanding else ""
        )
        remarks["internal_bond"] += "" if self.case.resin else ", if it is fully cured"
        lines = [self.line(name, remarks[name]) for name in names]
        if missing := [f"product.{key}" for key in CONSTANT_OF.values() if not getattr(table, key)]:
            words = f"give {', '.join(missing)}, or fit to the laboratory's boards with fit --tests"
            lines.append(("For the strengths", words))
        return lines

    def further(self) -> Lines:
        """Return a line for each leading value that a submodel declares for this case."""
        own = headlines_of(outputs_of(self.case.carrying(Physics())))
        names = (name for name, each in own.items() if each.shown.is_leading)
        return [self.line(name) for name in names if name != "final_moisture_content"]

    def own_physics(self) -> Lines:
        records = records_in(self.attrs)
        lines = []
        for record in (each for each in records if each["kind"] != "Source"):
            name = record["name"]
            unit = "" if record["units"] == "1" else f" {record['units']}"
            parts = [f"{each} {self.number(f'exit_{each}_{name}')}" for each in STATISTICS]
            lines.append((f"{name} at the exit", ", ".join(parts) + unit))
        pieces = [
            f"{each['kind']} " + (each.get("name") or f"of {' and '.join(each['gives'])}")
            for each in records
        ]
        words = f"{', '.join(pieces)}; the result keeps no code"
        return [*lines, ("Own physics", words)] if records else []

    def balances(self) -> Lines:
        errors = {
            name: self.values[f"largest_{name}_balance_error"]
            for name in ("water", "air", "energy")
        }
        text = ", ".join(f"{name} {error:.1e}" for name, error in errors.items() if error == error)
        if self.case.model.energy != "conservative":
            text += " (this energy form does not conserve)"
        return [("Balance errors", text or _UNKNOWN)]

    def solver(self) -> Lines:
        attrs = self.attrs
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
        if "meshes" in attrs:
            beside = ", beside the fixed step's error" if STEP_REFERENCE in attrs else ""
            accuracy = (
                f"core within about {attrs['reached_tolerance']:.2g} K{beside}, from meshes "
                f"{attrs['meshes']}. The ± are of all the numerics, not of the model"
            )
            lines.append(("Accuracy", accuracy))
        elif STEP_REFERENCE in attrs:
            bars = f"the ± are the fixed step's error, against {attrs[STEP_REFERENCE]} on this mesh"
            lines.append(("Accuracy", bars))
        if "stability_limit" in attrs:
            lines.append(("Stability limit", f"{attrs['stability_limit']:.3g} s, at its lowest"))
        return lines

    def inputs(self) -> Lines:
        attrs = self.attrs
        lines = list(self.case.logs)
        if attrs["schedule_points_used"] < attrs["schedule_points"]:
            simplified = (
                f"{attrs['schedule_points']} points simplified to {attrs['schedule_points_used']}, "
                f"within {attrs['schedule_simplification_error']:.2g} K"
            )
            lines.append(("Platen log", simplified))
        for name, unit, factor in (("gap", "mm", 1e3), ("pressure_limit", "kPa", 1e-3)):
            if distance := attrs.get(f"{name}_simplification"):
                points = attrs[f"{name}_points_used"]
                simplified = f"simplified to {points} points, within {factor * distance:.2g} {unit}"
                lines.append((f"Log of the {name.replace('_', ' ')}", simplified))
        if (residual := getattr(self.case.model.isotherm, "residual", None)) is not None:
            lines.append(
                ("Isotherm", f"fitted, with an RMS residual of {residual:.2g} points of moisture")
            )
        return lines


def material_in_words(case: Case) -> str:
    """Return the material's name with the laws that the case overrules, or why not to trust it."""
    own = [key for key in _LAWS if key in case.model.model_fields_set]
    name = re.split(r"[/\\]", case.material)[-1]  # Its folder means nothing to another reader.
    text = name + (f", with the case's own {', '.join(own)}" if own else "")
    if case.material == PAPER and case.model.vapor_resistance is None:
        text += '; these laws are not those of real MDF. For those, write material = "mdf"'
    return text


def summary_groups(
    values: Mapping[str, float], attrs: Mapping[str, Any], case: Case
) -> dict[str, Lines]:
    """Return labels and sentences for the values of `summarize`. NaN is never a verdict."""
    words = _Wording(values, attrs, case)
    return {
        "about": words.about(),
        "opening": words.core(),
        "board": words.board() + words.product() + words.further() + words.own_physics(),
        "trust": words.balances() + words.solver() + words.inputs(),
    }


def summary_lines(values: Mapping[str, float], attrs: Mapping[str, Any], case: Case) -> Lines:
    """Return all the lines of `summary_groups`."""
    return [line for group in summary_groups(values, attrs, case).values() for line in group]

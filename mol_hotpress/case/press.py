"""The tables of a case file that describe the press: platens, gap, open faces and the line."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema, model_validator

from mol_hotpress.quantities.units import GAP, PLATEN_TEMPERATURE, PRESSURE_LIMIT, Quantity

from .fields import (
    TIME,
    Curve,
    Holds,
    Moment,
    Points,
    Table,
    Travelled,
    forms_of,
    gas_pressure,
    key,
    within,
)
from .schedule import Schedule

_HEATING = Curve(TIME, PLATEN_TEMPERATURE, "[[0, 30], [72, 160]]")
_CLOSING = Curve(TIME, GAP, '[[0, "72 mm"], [20, "16 mm"]]', may_jump=False)
_LIMIT = Curve(TIME, PRESSURE_LIMIT, '[[0, "4 MPa"], [60, "2 MPa"]]', may_jump=False)
Heating = Annotated[float | Points, Holds(_HEATING)]


def _read_bound(value: Any) -> Any:
    if isinstance(value, bool):
        return "auto" if value else 0.0
    return value if value == "auto" else _BOUND.read(value)


_BOUND = Quantity("K", 0, 10)
_Bound = Annotated[
    float | Literal["auto"],
    BeforeValidator(_read_bound),
    WithJsonSchema({"anyOf": [{"enum": ["auto", True, False]}, *forms_of(_BOUND)]}),
]


class Caul(Table):
    """A steel belt or plate between each platen and the mat."""

    thickness: Annotated[float, within("m", 1e-5, 0.1, "mm")] = key("The thickness of the caul.")
    temperature: Annotated[float, Holds(PLATEN_TEMPERATURE)] = key(
        "The caul's temperature as it enters the press."
    )
    heat_capacity: Annotated[float, within("J/m^3/K", 1e4, 1e8, "MJ/m^3/K")] = key(
        "The heat capacity of a cubic metre of the caul.", 3.8e6
    )


class Platen(Table):
    """The ``[platen]`` table."""

    temperature: Heating | None = key("The schedule of both platens.", None)
    top: Heating | None = key("The schedule of the top platen, in place of `temperature`.", None)
    bottom: Heating | None = key(
        "The schedule of the bottom platen, in place of `temperature`.", None
    )
    heat_transfer_coefficient: Annotated[float, within("W/m^2/K", 0.1, 1e9)] | None = key(
        "From the platen to the mat or the caul. Without it, contact is perfect.", None
    )
    caul: Caul | None = key("A steel belt or plate between each platen and the mat.", None)
    simplify: _Bound = key(
        "How far, in K, a [noisy log](long-cycles.md#noisy-logs) may be smoothed; or `false`.",
        "auto",
    )

    @property
    def schedules(self) -> list[float | Points]:
        """The one for both platens, or the bottom's and the top's."""
        return [each for each in (self.bottom, self.temperature, self.top) if each is not None]

    @model_validator(mode="after")
    def _check(self) -> Self:
        sides = [name for name in ("top", "bottom") if getattr(self, name) is not None]
        if self.temperature is not None and sides:
            raise ValueError(f"platen.temperature and platen.{sides[0]} are both given. Remove one")
        if self.temperature is None and len(sides) < 2:
            missing = {"top": "bottom", "bottom": "top"}[sides[0]] if sides else "temperature"
            raise ValueError(f"platen.{missing} is missing. Give temperature, or top and bottom")
        if self.caul and self.heat_transfer_coefficient is None:
            raise ValueError(
                "platen.caul needs platen.heat_transfer_coefficient, by which the platen heats "
                "it. Give that in W/(m² K), or remove the caul"
            )
        return self


class Press(Table):
    """The ``[press]`` table."""

    gap: Annotated[float | Points, Holds(_CLOSING)] = key(
        "A schedule of the gap between the platens, or one number for the height of the stops."
    )
    pressure_limit: Annotated[float | Points, Holds(_LIMIT)] | None = key(
        "A schedule of the highest pressure that the press may put on the mat.", None
    )
    mat_height: Annotated[float, Holds(GAP)] | None = key(
        "The height of the loose mat, which may be as light as 10 kg/m³. By default it is the "
        "first gap. A wider first gap is [daylight](press.md#daylight).",
        None,
    )
    springback: bool = key(
        "Whether an uncured mat [springs back](unloading.md) as its load comes off. Without a "
        "`[resin]` it never does.",
        True,
    )
    simplify: bool = key(
        "Whether to [simplify noisy logs](long-cycles.md#noisy-logs) of these.", True
    )

    @property
    def loose_height(self) -> float:
        """The mat's height in m before anything presses on it."""
        return self.mat_height or Schedule(self.gap)(0)

    @property
    def touches_at(self) -> float:
        """The time in s at which the top platen first meets the mat, or infinity."""
        return Schedule(self.gap).first_down_to(self.mat_height) if self.mat_height else 0.0


class Mat(Table):
    """The ``[mat]`` table: the constants of our compression law. The defaults are illustrative."""

    strength: Annotated[float, within("Pa", 1e4, 1e10, "MPa")] = key(
        "`S0`, the scale of the stress at which the mat creeps.", 10e6
    )
    temperature_softening: Annotated[float, within("1/K", 0, 0.1)] = key(
        "`bT`, how fast heat softens the mat.", 0.02
    )
    moisture_softening: Annotated[float, within("", 0, 0.5)] = key(
        "`bH`, how much each point of moisture softens the mat.", 0.1
    )
    dry_hardening: Annotated[float, within("", 0, 5)] = key(
        "`d`, how much a nearly dry layer is harder still. It gives the board a light skin.", 1.5
    )
    cure_hardening: Annotated[float, within("", 0, 100)] = key(
        "`c`, how much the cure hardens the mat.", 2.0
    )
    creep_exponent: Annotated[float, within("", 3, 30)] = key(
        "`m`, the power of the stress in the rate of creep.", 10.0
    )
    modulus: Annotated[float, within("Pa", 1e5, 1e11, "MPa")] = key(
        "`E`, the scale of the elastic stiffness.", 100e6
    )
    recovery: Annotated[float, within("", 0, 1)] = key(
        "`φ`, how hard an uncured layer [springs back](model.md#unloading), as a share of its "
        "strength.",
        0.4,
    )
    recovery_time: Annotated[float, within("s", 0.01, 1e6)] = key(
        "`τ`, the scale of the time that it takes to spring back.", 5.0
    )


class Period(Table):
    """A ``[[vent]]`` table: a time during which gas can cross the faces."""

    start: Moment = key("When the [faces open](press.md#the-faces).")
    end: Moment = key("When they are sealed again.")
    faces: Literal["both", "top", "bottom"] = key("The faces that gas can cross.", "both")


class SteamPeriod(Period):
    """A ``[[steam]]`` table."""

    pressure: Annotated[float, gas_pressure(2000, "absolute", "bar", "kPa")] = key(
        "The absolute pressure of the steam."
    )


class Line(Table):
    """The ``[line]`` table of a continuous press."""

    speed: Annotated[float, within("m/s", 1e-4, 5, "m/min", "mm/s")] = key("The speed of the mat.")
    length: Annotated[float, within("m", 0.1, 200, "mm")] = key("The length of the press.")

    @property
    def exits_at(self) -> Travelled:
        """The time in s at which the board leaves the press."""
        return Travelled.at(self.length, self.speed)

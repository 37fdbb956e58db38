"""The tables of a case file that concern the cycle, the product, the model and its solution."""

import math
import re
from difflib import get_close_matches
from numbers import Real
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import ConfigDict, model_validator

from mol_hotpress.errors import suggest
from mol_hotpress.quantities.units import PLATEN_TEMPERATURE, Quantity

from .fields import (
    Count,
    Duration,
    Factor,
    Holds,
    Moment,
    Table,
    Times,
    derived_key,
    gas_pressure,
    key,
    within,
)
from .laws import Conductivity, Isotherm, Permeability, Resistance

AdaptiveMethod = Literal[
    "cvode", "cvode-stock", "cvode-bdf1", "cvode-bdf2", "scipy-bdf", "scipy-radau"
]
FixedMethod = Literal["backward-euler", "bdf2", "sdirk3", "forward-euler"]
ADAPTIVE_METHODS: tuple[str, ...] = get_args(AdaptiveMethod)
FIXED_METHODS: tuple[str, ...] = get_args(FixedMethod)


class StopWhen(Table):
    """Values that end the cycle when the first of them is reached.

    Beside those declared here, it takes the histories that a submodel or a user's physics keeps for
    every step. Only a run knows those, so it is the run that checks them.
    """

    model_config = ConfigDict(extra="allow")
    further_keys: ClassVar[str] = r"^(core|mean|least)_\w+$"

    core_temperature: Annotated[float, Holds(PLATEN_TEMPERATURE)] | None = key(
        "Stop at this temperature of the core.", None
    )
    core_moisture_content: Annotated[float, within("%", 0, 100)] | None = key(
        "Stop at this moisture content of the core.", None
    )
    core_gas_pressure: Annotated[float, gas_pressure(100, "absolute", "kPa")] | None = key(
        "Stop at this absolute gas pressure in the core.", None
    )
    core_cure: Annotated[float, within("", 1e-6, 1 - 1e-6, "%")] | None = key(
        "Stop at this cure of the core.", None
    )
    mean_moisture_content: Annotated[float, within("%", 0, 100)] | None = key(
        "Stop at this mean moisture content.", None
    )
    after: Moment = key("Do not stop before this time.", 0.0)

    @property
    def targets(self) -> dict[str, float]:
        """The values to reach, by variable."""
        return self.model_dump(exclude_none=True, exclude={"after"})

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, value in (self.model_extra or {}).items():
            self._check_further(name, value)
        if not self.targets:
            raise ValueError("cycle.stop_when names no value. Write {core_temperature = 100}")
        return self

    def _check_further(self, name: str, value: Any) -> None:
        own = list(type(self).model_fields)
        is_slip = any(each.startswith(name) for each in own) or get_close_matches(
            name, own, 1, 0.85
        )
        if is_slip or not re.match(self.further_keys, name):
            raise ValueError(
                f"cycle.stop_when.{name} is an unknown key. {suggest(name, own).rstrip('.')}"
            )
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            raise ValueError(f"cycle.stop_when.{name} takes a number, in that history's own unit")


class Cycle(Table):
    """The ``[cycle]`` table."""

    duration: Duration = derived_key(
        "The length of the run. A case with a `[line]` or with `cooling` has none."
    )
    opens_at: Duration | None = key(
        "When the press opens. From then on the board vents and cools.", None
    )
    cooling: Duration | None = key(
        "How long the board stands in the open air, after the press opens or the line ends.", None
    )
    stop_when: StopWhen | None = key(
        "Values that [end the run early](long-cycles.md#stopping), as soon as one is reached.", None
    )
    #: Gauge. MDF delaminated above this steam pressure in Cai, Muehl and Winandy (2006).
    blow_limit: Annotated[float, gas_pressure(1000, "gauge", "kPa")] = key(
        "The [tension](unloading.md#blows) above which a cured board blows. The default is "
        "[assumed](model.md#assumed-constants).",
        100e3,
    )

    @property
    def closed_until(self) -> float:
        """The time in s at which the press opens, or infinity."""
        return self.opens_at or math.inf


class Ambient(Table):
    """The ``[ambient]`` table."""

    temperature: Annotated[float, within("degC", -40, 200, "K")] = key(
        "The temperature of the air.", 30.0
    )
    relative_humidity: Annotated[float, within("%", 0, 100)] = key(
        "The relative humidity of the air.", 65.0
    )
    pressure: Annotated[float, within("Pa", 2000, 2e6, "bar", "kPa", "hPa", datum="absolute")] = (
        key("The absolute pressure of the air.", 101325.0)
    )
    heat_transfer_coefficient: Annotated[float, within("W/m^2/K", 0, 1e5)] = key(
        "From the faces to the air, once the press is open.", 10.0
    )
    mass_transfer_coefficient: Annotated[float, within("m/s", 1e-9, 100)] | None = key(
        "Of the [film](model.md#boundaries-and-start) of air on the edge and on open faces.", None
    )


class Model(Table):
    """The ``[model]`` table."""

    energy: Literal["conservative", "nigro-storti"] = key(
        "The form of the energy balance. The paper's [does not conserve energy](model.md#energy).",
        "conservative",
    )
    air: bool = key("Whether there is air. Without it, the edge faces a near vacuum.", True)
    isotherm: Isotherm = key(
        "The sorption isotherm: `glass`, `tryding` or [your own](materials.md).", "glass"
    )
    steam: Literal["paper", "iapws"] = key(
        "The [properties of steam](materials.md#real-steam).", "paper"
    )
    permeability: Permeability | None = key(
        "[Your own law](materials.md) through the thickness, against dry density.", None
    )
    plane_permeability: Permeability | None = key(
        "Your own law in the plane, against dry density.", None
    )
    conductivity: Conductivity | None = key(
        "Your own law at 20 °C and 12 % moisture, against dry density.", None
    )
    vapor_resistance: Resistance | None = key(
        "How many times slower gas diffuses than in still air, as a number or a law. Without it, "
        "that is 1 over the porosity.",
        None,
    )
    #: An assumed order of magnitude.
    liquid_diffusivity: Annotated[float, within("m^2/s", 0, 1e-4)] = key(
        "The diffusivity of free water. 0 turns it off.", 1e-8
    )
    permeability_factor: Factor = key("Multiplies the permeability in every direction.", 1.0)
    conductivity_factor: Factor = key("Multiplies the conductivity in every direction.", 1.0)
    diffusivity_factor: Factor = key("Multiplies the diffusivity of gas in every direction.", 1.0)
    permeability_anisotropy: Factor = key(
        "The permeability in the plane over that through the thickness.", 59.0
    )
    conductivity_anisotropy: Factor = key(
        "The conductivity in the plane over that through the thickness.", 1.5
    )


class Resin(Table):
    """The ``[resin]`` table."""

    cure_time: Annotated[float, within("s", 0.01, 1e7)] = key(
        "The time to reach a cure of 0.9 at the reference temperature."
    )
    reference_temperature: Annotated[float, within("degC", 0, 250, "K")] = key(
        "The temperature at which `cure_time` holds.", 100.0
    )
    activation_energy: Annotated[float, within("J/mol", 0, 5e5)] = key(
        "The activation energy of the cure."
    )
    order: Annotated[float, within("", 0.1, 5)] = key("The order of the reaction.", 1.0)
    cured_at: Annotated[float, within("", 0.01, 0.999, "%")] = key(
        "The cure of the core from which the press may open.", 0.9
    )
    heat_of_reaction: Annotated[float, within("J/kg", 0, 2e6)] = key(
        "The heat that a kilogram of resin solids gives as it cures.", 0.0
    )


class MeshSettings(Table):
    """The ``[mesh]`` table. The case fills in what is left out, by the board's shape."""

    tolerance: Annotated[float, within("K", 1e-3, 10)] | None = key(
        "The accuracy that you want for the core's temperature. The program then [finds the "
        "mesh](accuracy.md), so leave out the next two keys.",
        None,
    )
    thickness_elements: Count = derived_key(
        "The number of elements over half the thickness, and at least one for each layer. A slab "
        "gets 192, a disc or strip 64, and a rectangle 32."
    )
    plane_elements: Count = derived_key(
        "The number from the centre to the edge. A disc or strip gets 36, and a rectangle 16."
    )
    thickness_grading: Annotated[float, within("", 1, 1e4)] = key(
        "The widest element over the one at the platen.", 3.0
    )
    core_grading: Annotated[float, within("", 1, 1e4)] = derived_key(
        "The widest element over the one at the mid-plane. Most boards get 5."
    )
    plane_grading: Annotated[float, within("", 1, 1e5)] = key(
        "The widest element over the one at the edge.", 8.0
    )
    quadrature: Literal["lobatto", "gauss"] = key(
        "The [rule that integrates](numerics.md#quadrature) over each element.", "lobatto"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("thickness_elements", "plane_elements"):
            if self.tolerance and getattr(self, name):
                raise ValueError(f"mesh.tolerance and mesh.{name} are both given. Remove one")
        return self


class Solver(Table):
    """The ``[solver]`` table."""

    method: Literal[AdaptiveMethod, FixedMethod] = key(
        "CVODE and SciPy's methods adapt their steps. The others need `step`.", "cvode"
    )
    binding: Literal["auto", "scikits.odes", "scikit-sundae"] = key(
        "The library that calls CVODE. `auto` prefers scikits.odes.", "auto"
    )
    rtol: Annotated[float, within("", 1e-12, 0.1)] = key(
        "The relative tolerance of the adaptive methods. CVODE takes at most 3e-3, since a looser"
        " one only costs more.",
        1e-5,
    )
    step: Duration | None = key(
        "The step of the fixed methods. A run may take up to 1e8 steps.", None
    )
    newton_tolerance: Annotated[
        float | Literal["auto"], Holds(Quantity("", 1e-14, 0.1), "auto")
    ] = key(
        "How far an implicit fixed step must reduce its residual. With `auto` it reuses its"
        " Jacobian, and stops once the rest is small beside the step's own error.",
        1e-10,
    )
    linear_solver: Literal["auto", "multigrid", "superlu"] = key(
        "The solver of the linear systems. `auto` means multigrid.", "auto"
    )

    @property
    def has_fixed_step(self) -> bool:
        """Whether the method takes `step`, and does not adapt it."""
        return self.method in FIXED_METHODS

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.has_fixed_step and self.step is None:
            raise ValueError(f"solver.step is missing. Method {self.method!r} needs it, in s")
        return self


class OutputTimes(Table):
    """The ``[output]`` table."""

    times: Times | None = key("The times of the frames.", None)
    interval: Duration | None = key("The time between frames.", None)

    @model_validator(mode="before")
    @classmethod
    def _read_no_times(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("times"), list | tuple):
            return {**given, "times": given["times"] or [0]}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.times is not None and self.interval is not None:
            raise ValueError("output.times and output.interval are both given. Remove one")
        return self


_Exponent = Annotated[float, within("", 0, 10)]


class Product(Table):
    """The ``[product]`` table. Its keys change no run, but only what is made of the last frame."""

    sanding: Annotated[float, within("m", 0, 0.05, "mm")] = key(
        "What is sanded off each face.", 0.0
    )
    modulus: Annotated[float, within("Pa", 1e6, 1e11, "MPa")] | None = key(
        "The modulus in bending of an even board of 700 kg/m³.", None
    )
    strength: Annotated[float, within("Pa", 1e4, 1e9, "MPa")] | None = key(
        "The bending strength of such a board.", None
    )
    bond: Annotated[float, within("Pa", 1e3, 1e8, "MPa")] | None = key(
        "The internal bond of such a board, when it is fully cured.", None
    )
    modulus_exponent: _Exponent = key("The power of the density in a layer's modulus.", 1.0)
    strength_exponent: _Exponent = key("The power of the density in its strength.", 1.0)
    bond_exponent: _Exponent = key("The power of the density in its bond.", 1.0)


def is_of_product(key: object) -> bool:
    """Tell whether a dotted key belongs to this table, so that changing it needs no new run."""
    return str(key).partition(".")[0] == "product"

"""The tables of a case file that concern the cycle, the model and its solution."""

import math
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import model_validator

from mol_hotpress.quantities.units import PLATEN_TEMPERATURE

from .fields import Duration, Factor, Holds, Moment, Table, Times, count_up_to, gas_pressure, within
from .laws import Conductivity, Isotherm, Permeability, Resistance

AdaptiveMethod = Literal["cvode", "scipy-bdf", "scipy-radau"]
FixedMethod = Literal["backward-euler", "bdf2", "forward-euler"]
ADAPTIVE_METHODS: tuple[str, ...] = get_args(AdaptiveMethod)
FIXED_METHODS: tuple[str, ...] = get_args(FixedMethod)


class StopWhen(Table):
    """Values that end the cycle when the first of them is reached."""

    core_temperature: Annotated[float, Holds(PLATEN_TEMPERATURE)] | None = None
    core_moisture_content: Annotated[float, within("%", 0, 100)] | None = None
    core_gas_pressure: Annotated[float, gas_pressure(100, "absolute", "kPa")] | None = None
    core_cure: Annotated[float, within("", 1e-6, 1 - 1e-6, "%")] | None = None
    mean_moisture_content: Annotated[float, within("%", 0, 100)] | None = None
    after: Moment = 0.0

    @property
    def targets(self) -> dict[str, float]:
        """The values to reach, by variable."""
        return self.model_dump(exclude_none=True, exclude={"after"})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.targets:
            raise ValueError("cycle.stop_when names no value. Write {core_temperature = 100}")
        return self


class Cycle(Table):
    """The ``[cycle]`` table."""

    #: On a line, the case fills this in.
    duration: Duration = 0.0
    opens_at: Duration | None = None
    stop_when: StopWhen | None = None
    #: Gauge. MDF delaminated above this steam pressure in Cai, Muehl and Winandy (2006).
    blow_limit: Annotated[float, gas_pressure(1000, "gauge", "kPa")] = 100e3

    @property
    def closed_until(self) -> float:
        """The time in s at which the press opens, or infinity."""
        return self.opens_at or math.inf


class Ambient(Table):
    """The ``[ambient]`` table."""

    temperature: Annotated[float, within("degC", -40, 200, "K")] = 30.0
    relative_humidity: Annotated[float, within("%", 0, 100)] = 65.0
    pressure: Annotated[float, within("Pa", 2000, 2e6, "bar", "kPa", "hPa", datum="absolute")] = (
        101325.0
    )
    heat_transfer_coefficient: Annotated[float, within("W/m^2/K", 0, 1e5)] = 10.0
    mass_transfer_coefficient: Annotated[float, within("m/s", 1e-9, 100)] | None = None


class Model(Table):
    """The ``[model]`` table."""

    energy: Literal["conservative", "nigro-storti"] = "conservative"
    air: bool = True
    isotherm: Isotherm = "glass"
    steam: Literal["paper", "iapws"] = "paper"
    permeability: Permeability | None = None
    plane_permeability: Permeability | None = None
    conductivity: Conductivity | None = None
    vapor_resistance: Resistance | None = None
    #: An assumed order of magnitude.
    liquid_diffusivity: Annotated[float, within("m^2/s", 0, 1e-4)] = 1e-8
    permeability_factor: Factor = 1.0
    conductivity_factor: Factor = 1.0
    diffusivity_factor: Factor = 1.0
    permeability_anisotropy: Factor = 59.0
    conductivity_anisotropy: Factor = 1.5


class Resin(Table):
    """The ``[resin]`` table."""

    cure_time: Annotated[float, within("s", 0.01, 1e7)]
    reference_temperature: Annotated[float, within("degC", 0, 250, "K")] = 100.0
    activation_energy: Annotated[float, within("J/mol", 0, 5e5)]
    order: Annotated[float, within("", 0.1, 5)] = 1.0
    cured_at: Annotated[float, within("", 0.01, 0.999, "%")] = 0.9
    heat_of_reaction: Annotated[float, within("J/kg", 0, 2e6)] = 0.0


class Mesh(Table):
    """The ``[mesh]`` table. The case fills in what is left out, by the board's shape."""

    tolerance: Annotated[float, within("K", 1e-3, 10)] | None = None
    thickness_elements: Annotated[int, count_up_to(10_000)] = 0
    plane_elements: Annotated[int, count_up_to(10_000)] = 0
    thickness_grading: Annotated[float, within("", 1, 1e4)] = 3.0
    core_grading: Annotated[float, within("", 1, 1e4)] = 0.0
    plane_grading: Annotated[float, within("", 1, 1e5)] = 8.0
    quadrature: Literal["lobatto", "gauss"] = "lobatto"

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name in ("thickness_elements", "plane_elements"):
            if self.tolerance and getattr(self, name):
                raise ValueError(f"mesh.tolerance and mesh.{name} are both given. Remove one")
        return self


class Solver(Table):
    """The ``[solver]`` table."""

    method: Literal[AdaptiveMethod, FixedMethod] = "cvode"
    binding: Literal["auto", "scikits.odes", "scikit-sundae"] = "auto"
    rtol: Annotated[float, within("", 1e-12, 0.1)] = 1e-5
    step: Duration | None = None
    newton_tolerance: Annotated[float, within("", 1e-14, 0.1)] = 1e-10
    linear_solver: Literal["auto", "multigrid", "superlu"] = "auto"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method in FIXED_METHODS and self.step is None:
            raise ValueError(f"solver.step is missing. Method {self.method!r} needs it, in s")
        return self


class Output(Table):
    """The ``[output]`` table."""

    times: Times | None = None
    interval: Duration | None = None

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

"""The tables of a case file, other than the board."""

from typing import Annotated, Any, Literal, Self, get_args

from pydantic import BeforeValidator, model_validator

from .fields import Duration, Factor, PlatenSchedule, Table, Times, count_up_to, within
from .units import PLATEN_TEMPERATURE, TIME, Quantity

AdaptiveMethod = Literal["cvode", "scipy-bdf", "scipy-radau"]
FixedMethod = Literal["backward-euler", "bdf2", "forward-euler"]
ADAPTIVE_METHODS: tuple[str, ...] = get_args(AdaptiveMethod)
FIXED_METHODS: tuple[str, ...] = get_args(FixedMethod)


def _read_bound(value: Any) -> Any:
    return value if value == "auto" else Quantity("K", 0, 10).read(value)


class Platen(Table):
    """The ``[platen]`` table."""

    temperature: PlatenSchedule | None = None
    top: PlatenSchedule | None = None
    bottom: PlatenSchedule | None = None
    heat_transfer_coefficient: Annotated[float, within("W/m^2/K", 0.1, 1e9)] | None = None
    simplify: Annotated[float | Literal["auto"], BeforeValidator(_read_bound)] = "auto"

    @model_validator(mode="before")
    @classmethod
    def _read_switch(cls, given: Any) -> Any:
        if isinstance(given, dict) and isinstance(given.get("simplify"), bool):
            return {**given, "simplify": "auto" if given["simplify"] else 0}
        return given

    @model_validator(mode="after")
    def _check(self) -> Self:
        sides = [name for name in ("top", "bottom") if getattr(self, name) is not None]
        if self.temperature is not None and sides:
            raise ValueError(f"platen.temperature and platen.{sides[0]} are both given. Remove one")
        if self.temperature is None and len(sides) < 2:
            missing = {"top": "bottom", "bottom": "top"}[sides[0]] if sides else "temperature"
            raise ValueError(f"platen.{missing} is missing. Give temperature, or top and bottom")
        return self


class StopWhen(Table):
    """Values that end the cycle when the first of them is reached."""

    core_temperature: Annotated[float, BeforeValidator(PLATEN_TEMPERATURE.read)] | None = None
    core_moisture_content: Annotated[float, within("%", 0, 100)] | None = None
    core_gas_pressure: Annotated[float, within("Pa", 100, 1e7, "kPa")] | None = None
    core_cure: Annotated[float, within("", 1e-6, 1 - 1e-6, "%")] | None = None
    mean_moisture_content: Annotated[float, within("%", 0, 100)] | None = None
    after: Annotated[float, BeforeValidator(TIME.read)] = 0.0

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

    duration: Duration
    stop_when: StopWhen | None = None
    #: Gauge. MDF delaminated above this steam pressure in Cai, Muehl and Winandy (2006).
    blow_limit: Annotated[float, within("Pa", 1000, 1e7, "kPa")] = 100e3


class Ambient(Table):
    """The ``[ambient]`` table."""

    temperature: Annotated[float, within("degC", -40, 200, "K")] = 30.0
    relative_humidity: Annotated[float, within("%", 0, 100)] = 65.0
    pressure: Annotated[float, within("Pa", 2000, 2e6, "bar", "kPa", "hPa")] = 101325.0


class Model(Table):
    """The ``[model]`` table."""

    energy: Literal["conservative", "nigro-storti"] = "conservative"
    air: bool = True
    isotherm: Literal["glass", "tryding"] = "glass"
    permeability_factor: Factor = 1.0
    conductivity_factor: Factor = 1.0
    permeability_anisotropy: Factor = 59.0
    conductivity_anisotropy: Factor = 1.5


class Resin(Table):
    """The ``[resin]`` table."""

    cure_time: Annotated[float, within("s", 0.01, 1e7)]
    reference_temperature: Annotated[float, within("degC", 0, 250, "K")] = 100.0
    activation_energy: Annotated[float, within("J/mol", 0, 5e5)]
    order: Annotated[float, within("", 0.1, 5)] = 1.0
    cured_at: Annotated[float, within("", 0.01, 0.999, "%")] = 0.9


class Mesh(Table):
    """The ``[mesh]`` table. The case fills in what is left out, by the board's shape."""

    thickness_elements: Annotated[int, count_up_to(10_000)] = 0
    plane_elements: Annotated[int, count_up_to(10_000)] = 0
    thickness_grading: Annotated[float, within("", 1, 1e4)] = 3.0
    core_grading: Annotated[float, within("", 1, 1e4)] = 5.0
    plane_grading: Annotated[float, within("", 1, 1e5)] = 8.0
    quadrature: Literal["lobatto", "gauss"] = "lobatto"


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

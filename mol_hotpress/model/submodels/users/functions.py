"""Give a user's function the state of the mat, and say clearly what is wrong if it misbehaves."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.users_physics import StateFunction, is_quantity, magnitude_in
from mol_hotpress.errors import PhysicsError, suggest
from mol_hotpress.physics import gas
from mol_hotpress.physics.steam import saturation_pressure

from ...fem.balances import Balances

#: The values that depend on the time alone, and are numbers. All others are arrays.
OF_TIME = frozenset({"time", "distance"})
OF_HEIGHT = frozenset({"z", "height"})
OF_PLANE = frozenset({"r", "x", "y"})
_NEEDS = {
    "cure": "The case has no cure: add a [resin] table.",
    "distance": "The case has no distance: add a [line] table.",
    "evaporation_rate": "evaporation_rate follows from the rates, so no rate can depend on it.",
}


class MatState(NamedTuple):
    """What all the other fields follow from, at each node."""

    time: float
    temperature: Array
    moisture: Array
    air_density: Array
    pressure: Array
    #: In m³ for each m² of board.
    volume: Array
    pores: Array
    #: None without a resin, and in a closed press.
    cure: Array | None
    stretch: Array | None

    def kept(self) -> "MatState":
        """Return one that stays as it is while the solver goes on."""
        return MatState._make(
            each.copy() if isinstance(each, np.ndarray) else each for each in self
        )


class Fields:
    """Knows which fields a case has, and how each follows from a `MatState`.

    An iterate, or an error within the tolerance, can take a field just beyond its range. A user's
    law must not fail on that, so it sees the field at the end of its range.
    """

    def __init__(self, balances: Balances) -> None:
        self._balances = balances
        laws = balances.laws
        mesh = balances.mesh
        case = balances.case
        grid = np.meshgrid(*mesh.axes.values(), indexing="ij")
        self.positions = {name: each.ravel() for name, each in zip(mesh.axes, grid, strict=True)}
        self.laws: dict[str, Callable[[MatState], Any]] = {
            "height": self._height,
            "temperature": lambda mat: mat.temperature,
            "moisture_content": lambda mat: np.maximum(mat.moisture, 0),
            "air_density": lambda mat: np.maximum(mat.air_density, 0),
            "gas_pressure": lambda mat: np.maximum(mat.pressure, 0),
            "vapor_pressure": _vapor_pressure,
            "relative_humidity": lambda mat: np.minimum(
                100 * _vapor_pressure(mat) / saturation_pressure(laws.steam, mat.temperature), 100
            ),
            "dry_density": self._density,
            "permeability": lambda mat: laws.at_density("permeability", self._density(mat)),
            "plane_permeability": lambda mat: laws.at_density(
                "plane_permeability", self._density(mat)
            ),
        }
        if case.resin:
            self.laws["cure"] = lambda mat: np.minimum(np.maximum(mat.cure, 0), 1)  # type: ignore[arg-type]
        self._speed = case.line.speed if case.line else None

    def _height(self, mat: MatState) -> Array:
        return self.positions["z"] if mat.stretch is None else self._balances.heights(mat.stretch)

    def _density(self, mat: MatState) -> Array:
        return np.asarray(self._balances.nodes.solid / mat.volume)

    def at_time(self, time: float) -> dict[str, float]:
        """Return the values that depend on the time alone."""
        return {"time": time} | ({} if self._speed is None else {"distance": self._speed * time})


def _vapor_pressure(mat: MatState) -> Array:
    return np.maximum(mat.pressure - gas.air_pressure(mat.air_density, mat.temperature), 0)


class Readings(dict[str, Any]):
    """Values by name. A field is worked out only once a function asks for it."""

    def __init__(self, fields: Fields, mat: MatState, own: Mapping[str, Array]) -> None:
        super().__init__(fields.positions, **fields.at_time(mat.time), **own)
        self.mat = mat
        self._laws = fields.laws

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, self._laws[name](self.mat))

    @property
    def names(self) -> list[str]:
        """All that can be asked for."""
        return list({**self, **self._laws})


class State:
    """The mat at one time. `time` is a number, and all else an array with an entry for each node.

    Each array is a copy, so that a function may change it.
    """

    def __init__(self, readings: Mapping[str, Any], read: set[str]) -> None:
        self._readings = readings
        self._read = read

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        try:
            value = self._readings[name]
        except KeyError:
            advice = _NEEDS.get(name) or suggest(name, dir(self))
            raise AttributeError(f"The state has no {name!r}. {advice}") from None
        self._read.add(name)
        return value.copy() if isinstance(value, np.ndarray) else value

    def __dir__(self) -> list[str]:
        return list(getattr(self._readings, "names", self._readings))

    def __repr__(self) -> str:
        return f"<the mat at {self._readings['time']:g} s, with {', '.join(dir(self))}>"


class Function:
    """One of a user's functions.

    Attributes
    ----------
    read : set of str
        All that it has asked the state for so far.
    """

    def __init__(self, label: str, law: StateFunction, unit: str) -> None:
        """`label` names it in errors, as in ``the rate of Field 'bond'``. `unit` is for pint."""
        self.label = label
        self._law = law
        self.unit = unit
        self.read = set[str]()

    @property
    def arrays_read(self) -> list[str]:
        """The names in `read` that have a value for each node, in alphabetical order."""
        return sorted(self.read - OF_TIME)

    def __call__(self, readings: Mapping[str, Any]) -> Array:
        """Return a number, or a value for each node. They need not be finite.

        Callers silence NumPy's warnings, which an iterate out of range would set off.
        """
        try:
            given = self._law(State(readings, self.read))
            has_unit = is_quantity(given)
            values = np.asarray(given.magnitude if has_unit else given)
        except Exception as error:
            cause = f"raised {type(error).__name__}({str(error)!r:.400})"
            is_branch = "truth value" in str(error)
            remedy = "Its values are arrays: use np.where in place of if." if is_branch else ""
            raise self.fault(readings, cause, remedy or "Correct that function.") from error
        if has_unit:
            try:
                values = np.asarray(magnitude_in(self.unit, given))
            except ValueError as error:
                raise self.fault(readings, f"returned {error}", "Correct its units.") from None
        if values.dtype.kind not in "fiub":
            raise self.fault(readings, f"returned {given!r:.60}", "Return real numbers.")
        if values.shape not in ((), wanted := readings["z"].shape):
            remedy = f"Return one number, or one for each node, of shape {wanted}."
            raise self.fault(readings, f"returned an array of shape {values.shape}", remedy)
        return values

    @np.errstate(all="ignore")
    def finite(self, readings: Mapping[str, Any]) -> Array:
        """Return its values, or raise if one is not finite."""
        values = self(readings)
        if np.isfinite(values).all():
            return values
        node = int(np.argmin(np.isfinite(values)))
        where = ", ".join(f"{name} = {readings[name][node]:.6g}" for name in self.arrays_read)
        raise self.fault(
            readings,
            f"is not finite: it gives {values.flat[node]}" + (f" for {where}" if where else ""),
            "Keep it finite, even a little beyond the range that you expect, as np.clip would.",
        )

    def fault(self, readings: Mapping[str, Any], cause: str, remedy: str) -> PhysicsError:
        """Return the error that names this function and the time."""
        return PhysicsError(readings["time"], f"{self.label} {cause}", remedy)


class JoinedStates(dict[str, Any]):
    """The nodes of several states as one, under the names of `Readings`."""

    def __init__(self, *states: Mapping[str, Any]) -> None:
        self._states = states

    def __missing__(self, name: str) -> Array:
        return self.setdefault(name, np.concatenate([each[name] for each in self._states]))  # type: ignore[no-any-return]


class Mirrored(dict[str, Any]):
    """A state upside down: what the lower half would see, if it mirrored the upper one."""

    def __init__(self, state: Mapping[str, Any]) -> None:
        self._state = state

    def __missing__(self, name: str) -> Any:
        return -self._state[name] if name in OF_HEIGHT else self._state[name]


def tried(function: Function, state: Mapping[str, Any]) -> Array:
    """Return a function's value at each node, or 0. Any fault is left for the run to meet."""
    try:
        values = function(state)
    except PhysicsError:
        values = np.zeros(())
    if values.ndim == 0 or values.dtype != float:
        values = np.full(len(state["z"]), values, float)
    return values if math.isfinite(values @ values) else np.where(np.isfinite(values), values, 0.0)


def treats_halves_unlike(functions: Iterable[Function], state: Mapping[str, Any]) -> bool:
    """Tell whether any function would change if a state were turned upside down."""
    for function in (each for each in functions if each.read & OF_HEIGHT):
        upright = tried(function, state)
        turned = tried(function, Mirrored(state))
        if (np.abs(upright - turned) > 1e-5 * np.abs(turned)).any():
            return True
    return False

"""Hold a run's latest states, and turn them into the dataset's variables."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.model.fem.mesh import node_weights
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.submodels import Submodel
from mol_hotpress.model.submodels.outputs import with_role
from mol_hotpress.model.system import Discretization
from mol_hotpress.solvers.stepping import Stepper

from .histories import flash_time
from .product import as_constants
from .sinks import Constants, frames_per_chunk
from .variables import BUILT_IN, STEP, catalogue_of, outputs_of

#: The combinations of submodels that have given only what they declare.
_CHECKED_KINDS: set[tuple[type, ...]] = set()


class Frame(NamedTuple):
    """A state to output, and one a moment away in the same step, which gives its rates."""

    time: float
    state: Array
    nearby_time: float
    nearby_state: Array


class Observer:
    """Computes the outputs of the balances and of every submodel, for many times at once."""

    def __init__(self, system: Discretization) -> None:
        self._system = system
        self._balances = system.balances
        self._mesh = system.mesh
        self._centre_line = np.arange(self._mesh.shape[-1])
        #: A run that may stop asks for these after every step, and they are simply in the state.
        self._core_entries = {
            f"core_{name}": unknown.entries[self._mesh.core]
            for name in ("temperature", "moisture_content", "cure")
            if (unknown := system.unknowns.by_name.get(name))
        }
        self._catalogue = catalogue_of(system.case)
        outputs = outputs_of(system.case)
        self._known = {name.removeprefix(BUILT_IN) for name in outputs} | outputs.keys()
        self._profiles = with_role(outputs, "profile")

    def check_outputs(self) -> None:
        """Let an output that is not declared fail now, and not after a run."""
        if (kinds := tuple(map(type, self._system.submodels))) not in _CHECKED_KINDS:
            self.frames([])
            _CHECKED_KINDS.add(kinds)

    def constants(self) -> Constants:
        """Return the coordinates, and what the accessor needs to know of the case.

        These are variables, not attributes, so that each of several joined runs keeps its own.
        """
        case = self._system.case
        z, density, _ = self._mesh.strata
        laws = self._balances.laws
        by_stratum = {"dry_density": density} | {
            name: laws.at_density(name, density) for name in ("permeability", "plane_permeability")
        }
        scalars = {
            "ambient_pressure": case.ambient.pressure,
            "blow_limit": case.cycle.blow_limit,
            "target_thickness": case.board.thickness,
            "dry_mass": self._balances.nodes.solid.sum(),
            "flash_time": flash_time(z),
        }
        scalars |= self._catalogue.stored(as_constants(case.product))
        for submodel in self._system.submodels:
            scalars |= self._declared(submodel, submodel.constants)
        return {
            **{name: ((name,), nodes) for name, nodes in reversed(self._mesh.axes.items())},
            **{
                name: (("z",), node_weights("z", z, values) / node_weights("z", z))
                for name, values in by_stratum.items()
                if self._balances.stretch is None  # Otherwise they are fields.
            },
            **{name: ((), np.array(value, float)) for name, value in scalars.items()},
        }

    def _snapshot(self, times: Sequence[float], states: Sequence[Array]) -> Snapshot:
        stacked = np.array(states).reshape(len(times), self._system.unknowns.size)
        return Snapshot(self._balances, np.array(times, float), stacked)

    def frames(self, frames: Sequence[Frame]) -> dict[str, Array]:
        """Return every variable that runs along ``time``."""
        times, states, nearby_times, nearby_states = (
            zip(*frames, strict=True) if frames else [()] * 4
        )
        now = self._snapshot(times, states)
        nearby = self._snapshot(nearby_times, nearby_states)
        lapse = np.where(now.times == nearby.times, 1.0, now.times - nearby.times)[:, None]
        drying = (self._bound_water(nearby) - self._bound_water(now)) / lapse
        drying += sum(inflow(now) for inflow in self._system.hooks("liquid_inflow"))
        rows = {
            "time": now.times,
            "temperature": now.temperature,
            "moisture_content": now.moisture,
            "air_density": now.gas.air_density,
            "vapor_pressure": now.gas.vapor_pressure,
            "gas_pressure": now.gas.pressure,
            "relative_humidity": 100 * now.gas.humidity,
            "evaporation_rate": drying / now.volume,
            **self._core(now),
            "mean_moisture_content": self._mean_moisture(now),
        }
        rows |= self._ask("watch", now) | self._ask("observe", now)
        return {name: self._on_grid(name, values) for name, values in rows.items()}

    def _ask(self, hook: str, snapshot: Snapshot) -> dict[str, Array]:
        rows: dict[str, Array] = {}
        for submodel in self._system.submodels:
            if own := getattr(submodel, hook)(snapshot):
                rows |= self._declared(submodel, own)
        return rows

    def _declared(self, submodel: Submodel, rows: dict[str, Any]) -> dict[str, Any]:
        """Return a submodel's outputs, under the names that they have in the result."""
        if unknown := rows.keys() - submodel.outputs.keys() - self._known:
            raise TypeError(f"A submodel gives {min(unknown)!r}, but none declares that output.")
        return self._catalogue.stored(rows) if submodel.is_built_in else rows

    def _on_grid(self, name: str, field: Array) -> Array:
        """Return a variable with its axes in the dataset's order."""
        if field.ndim == 1 or name in self._profiles:
            return field.copy()
        shape = self._mesh.shape[: None if field.shape[1] == self._mesh.size else -1]
        return field.reshape(-1, *shape).transpose(0, *range(len(shape), 0, -1))

    def _bound_water(self, frames: Snapshot) -> Array:
        """Return each node's water that is not vapor, in kg per m² of board."""
        water = 0.01 * frames.moisture * self._balances.nodes.solid
        return np.asarray(water - frames.gas.vapor_density * frames.pores)

    def steps(self, times: Array, states: Array) -> dict[str, Array]:
        """Return what is kept of every step: core values, and the highest pressure above them."""
        line = Snapshot(self._balances, times, states, self._centre_line, as_given=False)
        rows = self._core(line) | {"highest_gas_pressure": line.gas.pressure.max(axis=1)}
        rows |= self._ask("watch", line)
        return {name: values.copy() for name, values in rows.items()}

    def value(self, name: str, time: float, state: Array) -> float:
        """Return the value of a history in one state."""
        if name in self._core_entries:
            return float(state[self._core_entries[name]])
        whole = Snapshot(self._balances, np.array([time]), state[None], as_given=False)
        if name == "mean_moisture_content":
            return float(self._mean_moisture(whole)[0])
        line = whole.at(self._centre_line)
        if name in (rows := self._core(line)) or name in (rows := self._ask("watch", line)):
            return float(rows[name][0])
        return float(self._ask("observe", whole)[name][0])

    def _mean_moisture(self, frames: Snapshot) -> Array:
        return frames.mean(frames.moisture, self._balances.nodes.solid)

    def _core(self, snapshot: Snapshot) -> dict[str, Array]:
        return {
            "core_temperature": snapshot.temperature[:, self._mesh.core],
            "core_moisture_content": snapshot.moisture[:, self._mesh.core],
            "core_gas_pressure": snapshot.gas.pressure[:, self._mesh.core],
        }


_MOST_STEPS = 1024
#: The steps' states are reduced to their few outputs once they hold this many values.
_MOST_VALUES = 2**17


class Buffer:
    """Raw states, of which there are never more than a chunk.

    Attributes
    ----------
    time, state
        The latest point that was added. Every output time up to it has been added too.
    """

    def __init__(
        self, observer: Observer, nodes: int, extras: tuple[str, ...], time: float, state: Array
    ) -> None:
        self._observer = observer
        self._extras = extras
        self._most_frames = frames_per_chunk(nodes)
        self.frames: list[Frame] = []
        self._steps: list[tuple[float, ...]] = []
        self._states = np.empty((min(max(_MOST_VALUES // len(state), 16), _MOST_STEPS), len(state)))
        self._reduced: list[dict[str, Array]] = []
        self._waiting = 0
        self.time = time
        self.state = state

    @property
    def is_full(self) -> bool:
        """Whether `drain` is due."""
        return len(self.frames) >= self._most_frames or len(self._steps) >= _MOST_STEPS

    def add_frame(self, frame: Frame) -> None:
        """Keep a frame for output."""
        self.frames.append(frame)
        self.time = frame.time
        self.state = frame.state

    def add_step(self, stepper: Stepper, time: float) -> None:
        """Record the last step, as ending at `time`."""
        self.time = time
        self.state = stepper.interpolate(time)
        step = stepper.tally.steps, time, stepper.size - (stepper.time - time), stepper.order
        if self._extras:
            step += tuple(getattr(stepper, name) for name in self._extras)  # type: ignore[assignment]
        self._steps.append(step)
        self._states[self._waiting] = self.state
        self._waiting += 1
        if self._waiting == len(self._states):
            self._reduce()

    def _reduce(self) -> None:
        times = [step[1] for step in self._steps[len(self._steps) - self._waiting :]]
        states = self._states[: self._waiting]
        self._waiting = 0
        self._reduced.append(self._observer.steps(np.array(times, float), states))

    def drain(self) -> dict[str, Array]:
        """Return the dataset's new rows, and empty the buffer."""
        self._reduce()
        names = ("time", "size", "order", *self._extras)
        number, *columns = np.array(self._steps).reshape(-1, 1 + len(names)).T.copy()
        steps = dict(zip(names, columns, strict=True))
        steps |= {
            name: np.concatenate([part[name] for part in self._reduced])
            for name in self._reduced[0]
        }
        for name in steps.keys() & {"order", "newton_iterations"}:
            steps[name] = steps[name].astype(np.int32)
        frames = self.frames
        self.frames = []
        self._steps = []
        self._reduced = []
        rows = self._observer.frames(frames)
        rows[STEP] = number.astype(np.int64)
        return rows | {f"step_{name}": values for name, values in steps.items()}

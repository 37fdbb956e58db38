"""Turn the integrator's states into the dataset's variables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..fem.balances import transport
from ..fem.grading import node_weights
from ..fem.kernel_data import AIR, CURE, MOISTURE, TEMPERATURE
from ..fem.system import TOTALS, Discretization
from ..physics import energy
from ..physics.pores import pore_gas
from .sinks import Constants

#: The energy error is relative to the heat that warms the board by at least this, in K.
_LEAST_WARMING = 10.0


class Frame(NamedTuple):
    """A state to output, and one a moment away in the same step, which gives its rates."""

    time: float
    state: Array
    nearby_time: float
    nearby_state: Array


class Observer:
    """Computes output variables, for many times at once."""

    def __init__(self, system: Discretization) -> None:
        self._system, self._mesh, self._nodes = system, system.mesh, system.balances.nodes
        self._case = system.case
        height = self._mesh.shape[-1]
        #: The entries at the start of a state that belong to the centre line.
        self.line_entries = int(system.free[:, :height].sum())
        unknown, node = np.divmod(system.slots[: self.line_entries], self._mesh.size)
        self._line_slots = unknown * height + node
        start, platens = system.start, system.platens
        self._first_enthalpy = self._enthalpy(start)
        self._first_water = 0.01 * start[MOISTURE] @ self._nodes.solid
        warming = (
            np.append(platens.top.values, platens.bottom.values) - self._case.board.temperature
        )
        capacity = energy.heat_per_dry_mass(start[TEMPERATURE], start[MOISTURE]) @ self._nodes.solid
        self._heat_scale = capacity * max(np.abs(warming).max(), _LEAST_WARMING)

    def constants(self) -> Constants:
        """Return the coordinates, and what the accessor needs to know of the case.

        These are variables, not attributes, so that each of several joined runs keeps its own.
        """
        case, (z, density, _) = self._case, self._mesh.strata
        through, in_plane = transport(case, density)
        by_stratum = {
            "dry_density": density,
            "permeability": through.permeability,
            "plane_permeability": in_plane.permeability,
        }
        scalars = {"ambient_pressure": case.ambient.pressure, "blow_limit": case.cycle.blow_limit}
        if case.resin:
            scalars["cured_at"] = case.resin.cured_at
        return {
            **{name: ((name,), nodes) for name, nodes in reversed(self._mesh.axes.items())},
            **{
                name: (("z",), node_weights("z", z, values) / node_weights("z", z))
                for name, values in by_stratum.items()
            },
            **{name: ((), np.array(value)) for name, value in scalars.items()},
        }

    def frames(self, frames: Sequence[Frame]) -> dict[str, Array]:
        """Return every variable that runs along ``time``."""
        times = np.array([frame.time for frame in frames], float)
        unknowns = self._unknowns([(frame.time, frame.state) for frame in frames])
        fields = self._fields(unknowns)
        nearby = self._unknowns([(frame.nearby_time, frame.nearby_state) for frame in frames])
        lapse = np.array([frame.time - frame.nearby_time or 1.0 for frame in frames])[:, None]
        fields["evaporation_rate"] = (
            self._bound_water(nearby) - self._bound_water(unknowns)
        ) / lapse
        totals = np.array([frame.state[-TOTALS:] for frame in frames]).reshape(-1, TOTALS)
        shape = self._mesh.shape
        return {
            "time": times,
            **{
                name: field.reshape(-1, *shape).transpose(0, *range(len(shape), 0, -1))
                for name, field in fields.items()
            },
            **self._core(fields),
            "mean_moisture_content": self.mean_moisture(unknowns),
            **self._platens(times),
            **self._balances(unknowns, totals),
        }

    def _unknowns(self, points: list[tuple[float, Array]]) -> Array:
        system = self._system
        unknowns = np.empty((len(system.start), len(points), self._mesh.size))
        for i, (time, state) in enumerate(points):
            # The first frame is the mat as given, before a hotter platen touches it.
            unknowns[:, i] = system.unknowns(time, state) if time else system.start
        return unknowns

    def _bound_water(self, unknowns: Array) -> Array:
        """Return the water in the cell walls, in kg per m³ of mat."""
        vapor = pore_gas(self._case.model.isotherm, *unknowns[:CURE]).vapor_density
        water = 0.01 * unknowns[MOISTURE] * self._nodes.solid - vapor * self._nodes.pores
        return np.asarray(water / self._mesh.lumped())

    def centre_line(self, times: Array, line_states: Array) -> dict[str, Array]:
        """Return core values and the highest pressure, from the states' first `line_entries`."""
        height, held = self._mesh.shape[-1], self._system.held
        table = np.zeros((len(times), len(self._system.start), height))
        table.reshape(len(times), table.shape[1] * height)[:, self._line_slots] = line_states
        platens = np.array([self._system.platens(time) for time in times]).reshape(-1, 2)
        for node in held[held < height]:
            table[:, TEMPERATURE, node] = platens[:, int(node > 0)]
        fields = self._fields(table.swapaxes(0, 1))
        return self._core(fields) | {"highest_gas_pressure": fields["gas_pressure"].max(axis=1)}

    def mean_moisture(self, unknowns: Array) -> Array:
        """Return the moisture content of the whole board, in %."""
        # Row by row, so that the rounding does not depend on how many frames come together.
        solid = self._nodes.solid
        return np.asarray((unknowns[MOISTURE] * solid).sum(axis=-1) / solid.sum())

    def _fields(self, unknowns: Array) -> dict[str, Array]:
        pores = pore_gas(self._case.model.isotherm, *unknowns[:CURE])
        return {
            "temperature": unknowns[TEMPERATURE],
            "moisture_content": unknowns[MOISTURE],
            "air_density": unknowns[AIR],
            "vapor_pressure": pores.vapor_pressure,
            "gas_pressure": pores.pressure,
            "relative_humidity": 100 * pores.humidity,
        } | ({"cure": unknowns[CURE]} if self._case.resin else {})

    def _core(self, fields: dict[str, Array]) -> dict[str, Array]:
        names = ("temperature", "moisture_content", "gas_pressure", "cure")
        return {f"core_{n}": fields[n][:, self._mesh.core].copy() for n in names if n in fields}

    def _platens(self, times: Array) -> dict[str, Array]:
        bottom, top = np.array([self._system.platens(time) for time in times]).reshape(-1, 2).T
        both = {"top_platen_temperature": top, "bottom_platen_temperature": bottom}
        return {"platen_temperature": (bottom + top) / 2} | (
            both if self._case.platen.top is not None else {}
        )

    def _enthalpy(self, unknowns: Array) -> Array:
        t, moisture, air = unknowns[:CURE]
        vapor = pore_gas(self._case.model.isotherm, t, moisture, air).vapor_density
        return np.asarray(
            energy.enthalpy(t, moisture, vapor, air, self._nodes.solid, self._nodes.pores)
        )

    def _balances(self, unknowns: Array, totals: Array) -> dict[str, Array]:
        water_lost, heat_passed_on, energy_lost = totals.T
        gain = self._enthalpy(unknowns) - self._first_enthalpy
        heat = heat_passed_on + gain[:, self._system.held].sum(axis=1)
        water = 0.01 * self.mean_moisture(unknowns) * self._nodes.solid.sum()
        # A bone-dry mat is judged against 0.1 % of moisture.
        water_scale = max(self._first_water, 1e-3 * self._nodes.solid.sum())
        return {
            "water_lost": water_lost,
            "heat_supplied": heat,
            "energy_lost": energy_lost,
            "water_balance_error": (water + water_lost - self._first_water) / water_scale,
            "energy_balance_error": (gain.sum(axis=1) + energy_lost - heat) / self._heat_scale,
        }

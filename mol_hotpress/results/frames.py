"""Turn the integrator's states into the dataset's variables."""

import numpy as np

from ..arrays import Array
from ..fem.kernel_data import AIR, CURE, MOISTURE, TEMPERATURE
from ..fem.system import Discretization
from ..physics import energy
from ..physics.pores import pore_gas

#: The energy error is relative to the heat that warms the board by at least this, in K.
_LEAST_WARMING = 10.0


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

    def constants(self) -> dict[str, tuple[str, Array]]:
        """Return the coordinates and the density, each with its dimension."""
        height = self._mesh.shape[-1]
        density = (self._nodes.solid / self._mesh.lumped())[:height]
        axes = {name: (name, nodes) for name, nodes in reversed(self._mesh.axes.items())}
        return {**axes, "dry_density": ("z", np.round(density, 9))}

    def frames(self, times: Array, states: Array) -> dict[str, Array]:
        """Return every variable that runs along ``time``."""
        system, mesh = self._system, self._mesh
        unknowns = np.empty((len(system.start), len(times), mesh.size))
        for i, (time, state) in enumerate(zip(times, states, strict=True)):
            # The first frame is the mat as given, before a hotter platen touches it.
            unknowns[:, i] = system.unknowns(time, state) if time else system.start
        fields = self._fields(unknowns)
        to_dataset_order = (0, *range(len(mesh.shape), 0, -1))
        return {
            "time": times,
            **{
                name: field.reshape(-1, *mesh.shape).transpose(to_dataset_order)
                for name, field in fields.items()
            },
            **self._core(fields),
            "mean_moisture_content": self.mean_moisture(unknowns),
            **self._platens(times),
            **self._balances(unknowns, states),
        }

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

    def _balances(self, unknowns: Array, states: Array) -> dict[str, Array]:
        water_lost, heat_passed_on, energy_lost = states[:, -self._system.totals :].T.copy()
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

"""A board in a press that is closed throughout: with layers, and in either form of the energy."""

from typing import Any

import numpy as np
from scipy import sparse

from . import laws
from .cells import HEAT, RIM, TOP, Faces, Plane, gas_flow, graded, neighbours, schedule
from .laws import AIR_CONSTANT, KELVIN, STEP, VAPOR_CONSTANT, WATER_HEAT, Values, change_in

#: In the plane, over through the thickness.
_CONDUCTIVITY_RATIO, _PERMEABILITY_RATIO = 1.5, 59
#: Without air, its unknown rests at this density in kg/m³, and counts for nothing.
_NO_AIR = 1e-6


def _layers(board: dict[str, Any], count: int) -> tuple[Values, Values, Values]:
    """Return the cells' heights, densities and moistures, in an even mat or in three layers."""
    half = board["thickness"] / 2
    if "layers" not in board:
        even = (np.full(count, float(board[name])) for name in ("dry_density", "moisture"))
        return np.diff(graded(count, half, 3)), *even
    face, core, _ = board["layers"]
    inside, each = half * core["fraction"], count // 2
    heights = np.append(np.full(each, inside / each), np.diff(graded(each, half - inside, 2)))
    stepped = (np.repeat([core[name], face[name]], each) for name in ("dry_density", "moisture"))
    return heights, *(1.0 * values for values in stepped)


class ClosedPress:
    """The state has each cell's temperature, moisture and density of air."""

    def __init__(self, case: dict[str, Any], count: int) -> None:
        board, model = case["board"], case.get("model", {})
        self._is_papers = model.get("energy") == "nigro-storti"
        self._has_air, self._has_edge = model.get("air", True), board["shape"] != "slab"
        self._plane = Plane.of(board, count)
        shape = len(self._plane.area), count
        self._heights, self._density, moisture = (
            np.broadcast_to(each, shape) for each in _layers(board, count)
        )
        self._porosity = 1 - self._density / laws.solid_density(board)
        self._permeability = laws.permeability(self._density)
        self._platen, self.corners = schedule(case["platen"]["temperature"])
        _, self._room_vapor, self._room_air = laws.room(case)

        t, air = np.full(shape, float(board["temperature"])), np.full(shape, _NO_AIR)
        if self._has_air:
            vapor = laws.gas_pressure(t, laws.vapor_density(t, moisture), 0)
            air = (self._room_vapor + self._room_air - vapor) / (AIR_CONSTANT * (t + KELVIN))
        self.start = np.stack([t, moisture, air], -1).ravel()
        self.tolerances = np.tile([1e-5, 1e-6, 1e-7], t.size)
        self.pattern = sparse.kron(neighbours(*shape), np.ones((3, 3))).tocsc()

    def _fields(self, state: Values) -> tuple[Values, Values, Values]:
        t, moisture, air = state.reshape(*self._heights.shape, 3).transpose(2, 0, 1)
        return t, moisture, air * self._has_air

    def rates(self, time: float, state: Values, _: float) -> Values:
        """Return the rate of the state."""
        t, moisture, air = self._fields(state)
        heat, water, gas = self._inflows(time, t, moisture, air) / (
            self._plane.area * self._heights
        )
        wetting, density, porosity = 100 * water / self._density, self._density, self._porosity
        airing = gas / porosity

        def enthalpy(t: Values, moisture: Values, air: Values) -> Values:
            return laws.enthalpy(t, moisture, density, porosity, porosity * air)

        if self._is_papers:
            release = laws.latent_heat(t) + laws.sorption_heat(moisture)
            capacity = density * WATER_HEAT * (0.268 + 0.0011 * t + moisture / 100)
            capacity /= 1 + moisture / 100
            capacity += release * porosity * change_in(laws.vapor_density(t + STEP, moisture))
            evaporating = porosity * change_in(laws.vapor_density(t, moisture + STEP * wetting))
            warming = (heat + release * (water - evaporating)) / capacity
        else:
            stored = change_in(enthalpy(t, moisture + STEP * wetting, air + STEP * airing))
            warming = (heat - stored) / change_in(enthalpy(t + STEP, moisture, air))
        if not self._has_air:
            airing = _NO_AIR - state[2::3].reshape(t.shape)  # SciPy needs a slope for it.
        return np.stack([warming, wetting, airing], -1).ravel()

    def _inflows(self, time: float, t: Values, moisture: Values, air: Values) -> Values:
        """Return each cell's net inflows, in W and kg/s."""
        plane, heights, inflows = self._plane, self._heights, np.zeros((3, *t.shape))
        vapor = laws.vapor_density(t, moisture)
        pressure = laws.gas_pressure(t, vapor, air)
        conductivity = laws.conductivity(t, moisture, self._density)
        mobility, diffusivity = (
            self._permeability / laws.viscosity(t),
            laws.diffusivity(t, pressure),
        )
        carried = WATER_HEAT * t + laws.latent_heat(t)
        if self._is_papers:
            carried = laws.VAPOR_HEAT * t + laws.latent_heat(t) + laws.sorption_heat(moisture)

        def pass_through(faces: Faces, conducts: float, permeates: float) -> None:
            darcy = permeates * faces.conductance(mobility) * faces.drop(pressure)
            diffusion = faces.conductance(self._porosity) * faces.between(diffusivity)
            gases = [gas_flow(darcy, diffusion, *faces.ends(each)) for each in (vapor, air)]
            heat = self._heat_of(*gases, faces.between(carried), faces.between(t))
            if self._is_papers and permeates == 1:  # There, vapor that diffuses carries no heat.
                heat -= diffusion * faces.drop(vapor) * faces.between(carried)
            heat += conducts * faces.conductance(conductivity) * faces.drop(t)
            faces.carry([heat, *gases], inflows)

        pass_through(Faces.vertical(plane, heights), 1, 1)
        contact = plane.area[:, 0] * conductivity[TOP] / (heights[TOP] / 2)
        inflows[HEAT][TOP] += contact * (self._platen(time) - t[TOP])
        if self._has_edge:
            pass_through(Faces.sideways(plane, heights), _CONDUCTIVITY_RATIO, _PERMEABILITY_RATIO)
            reach = plane.side[-1] * heights[RIM] / (plane.width[-1] / 2)
            room_air, kelvin = self._room_air * self._has_air, t[RIM] + KELVIN
            outside = self._room_vapor + room_air
            darcy = _PERMEABILITY_RATIO * reach * mobility[RIM] * (pressure[RIM] - outside)
            diffusion = (
                reach * (self._porosity * diffusivity * 2 * pressure / (pressure + outside))[RIM]
            )
            gases = (
                gas_flow(darcy, diffusion, vapor[RIM], self._room_vapor / VAPOR_CONSTANT / kelvin),
                gas_flow(darcy, diffusion, air[RIM], room_air / AIR_CONSTANT / kelvin),
            )
            inflows[:, -1] -= [self._heat_of(*gases, carried[RIM], t[RIM]), *gases]
        return inflows

    def _heat_of(self, vapor: Values, air: Values, carried: Values, t: Values) -> Values:
        """Return the W that flows of vapor and of air bring along."""
        return vapor * carried + (0 if self._is_papers else air * laws.AIR_HEAT * t)

    def observe(self, time: float, state: Values) -> dict[str, float]:
        """Return the values that are compared."""
        t, moisture, air = self._fields(state)
        pressure = laws.gas_pressure(t, laws.vapor_density(t, moisture), air)
        masses = self._density * self._plane.area * self._heights
        return {
            "core_temperature": t[0, 0],
            "core_moisture_content": moisture[0, 0],
            "core_gas_pressure": pressure[0, 0],
            "mean_moisture_content": np.average(moisture, weights=masses),
        }

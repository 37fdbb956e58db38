"""An even mat in a press that may close, with a resin, a caul, vents, steam and springback."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from . import laws
from .cells import HEAT, RIM, TOP, Faces, Plane, gas_flow, graded, neighbours, schedule
from .laws import AIR_CONSTANT, KELVIN, STEP, VAPOR_CONSTANT, WATER_HEAT, Values, change_in

_MAT = {
    "strength": 10e6,
    "temperature_softening": 0.02,
    "moisture_softening": 0.1,
    "dry_hardening": 1.5,
    "cure_hardening": 2.0,
    "creep_exponent": 10.0,
    "modulus": 100e6,
    "recovery": 0.4,
    "recovery_time": 5.0,
}
_CONDUCTIVITY_RATIO = 1.5  # in the plane, over through the thickness
#: A cell has so many unknowns: T, H, its air in g and its volume in litres for each kg, and cure.
_UNKNOWNS, _VOLUME = 5, 3


class _Cells(NamedTuple):
    """The cells at one time. Amounts are for 1 m² of board."""

    t: Values
    moisture: Values
    air_mass: Values
    height: Values
    cure: Values
    density: Values
    porosity: Values
    vapor: Values  # kg/m³
    air: Values  # kg/m³
    pressure: Values


class Press:
    """Each cell keeps its dry mass. The state ends in the temperature of each column's caul."""

    def __init__(self, case: dict[str, Any], count: int) -> None:
        self._case, self._board, self._model = case, case["board"], case.get("model", {})
        board, press = self._board, case.get("press", {})
        self._mat, self._solid = _MAT | case.get("mat", {}), laws.solid_density(board)
        self._plane = Plane.of(board, count // 2)
        self._shape = len(self._plane.area), count
        self._mass = board["dry_density"] * np.diff(graded(count, board["thickness"] / 2, 8))
        self._room, vapor, air = laws.room(case)
        self._room_gas, self._opens_at = (vapor, air), case["cycle"].get("opens_at", np.inf)
        #: When the faces are open, and to which pressures of vapor and of air.
        self._periods = [
            *(
                (each["start"], each["end"], each["pressure"], 0.0)
                for each in case.get("steam", [])
            ),
            *((each["start"], each["end"], vapor, air) for each in case.get("vent", [])),
            (self._opens_at, np.inf, vapor, air),
        ]
        self._platen, of_platen = schedule(case["platen"]["temperature"])
        self._gap, of_gap = schedule(press.get("gap", board["thickness"]))
        self._limit, of_limit = schedule(press.get("pressure_limit", 1e12))
        self._closes = "press" in case
        self._springs = self._closes and "resin" in case and press.get("springback", True)
        self.corners = of_platen + of_gap + of_limit + [t for p in self._periods for t in p[:2]]
        self.start, self.pattern = self._start(), self._pattern()
        of_cells = np.tile([1e-4, 1e-5, 1e-6, 1e-7, 1e-6], np.prod(self._shape))
        self.tolerances = np.append(of_cells, np.full(self._shape[0], 1e-4))

    def _start(self) -> Values:
        board, caul = self._board, self._case["platen"].get("caul", {})
        t, moisture = board["temperature"], board["moisture"]
        volume = self._gap(0) / (board["dry_density"] * board["thickness"])
        vapor = laws.gas_pressure(t, laws.vapor_density(t, moisture), 0)
        air = (sum(self._room_gas) - vapor) / (AIR_CONSTANT * (t + KELVIN))
        cell = [t, moisture, 1e3 * air * (volume - 1 / self._solid), 1e3 * volume, 0]
        cauls = np.full(self._shape[0], caul.get("temperature", 0))
        return np.append(np.tile(cell, np.prod(self._shape)), cauls)

    def _pattern(self) -> Any:
        (columns, count), press = self._shape, self._case.get("press", {})
        if "pressure_limit" in press:
            return None  # The limit couples all the columns.
        by_stress = np.zeros((_UNKNOWNS, _UNKNOWNS))
        by_stress[[HEAT, _VOLUME], _VOLUME] = bool(press)
        own_column = sparse.kron(sparse.eye(columns), np.ones((count, count)))
        cells = sparse.kron(neighbours(columns, count), np.ones_like(by_stress))
        cells += sparse.kron(own_column, by_stress)
        is_top = np.repeat(np.arange(count) == count - 1, _UNKNOWNS)
        if self._closes:  # The flows at the face depend on the slits beside it too.
            is_volume = np.arange(count * _UNKNOWNS) % _UNKNOWNS == _VOLUME
            cells += sparse.kron(neighbours(columns, 1), 1.0 * np.outer(is_top, is_volume))
        touch = sparse.kron(sparse.eye(columns), 1.0 * is_top[None])
        pattern = sparse.bmat([[cells, touch.T], [touch, sparse.eye(columns)]]).tocsc()
        pattern.eliminate_zeros()
        return pattern

    def _cells(self, state: Values) -> _Cells:
        table = state[: -self._shape[0]].reshape(*self._shape, _UNKNOWNS)
        t, moisture, grams, litres, cure = table.transpose(2, 0, 1)
        air_mass, height = 1e-3 * grams * self._mass, 1e-3 * litres * self._mass
        density = self._mass / height
        porosity = 1 - density / self._solid
        vapor, air = laws.vapor_density(t, moisture), air_mass / (porosity * height)
        pressure = laws.gas_pressure(t, vapor, air)
        return _Cells(t, moisture, air_mass, height, cure, density, porosity, vapor, air, pressure)

    def _contact(self, time: float, cells: _Cells) -> tuple[Values, Values]:
        """Return each column's stress in Pa and its slit in m, while the press is closed.

        The limit is met as if every column touched, which holds while they differ by little.
        """
        heights = 2 * cells.height.sum(axis=1, keepdims=True)
        stiffness = self._mat["modulus"] / self._board["thickness"]
        left = self._limit(time) - self._plane.mean(self._face_gauge(cells))
        squeeze = left / stiffness if left > 0 else 1e-7 * left
        gap = max(self._gap(time), self._plane.mean(heights) - squeeze)
        stress = stiffness * np.maximum(heights - gap, 0) * self._closes
        return stress, np.clip((gap - heights) / 2, 0, 2e-3) * self._closes

    def _face_gauge(self, cells: _Cells) -> Values:
        return cells.pressure[:, -1:] - sum(self._room_gas)

    def _creep(self, cells: _Cells, stress: Values) -> Values:
        """Return the rate of each cell's height."""
        mat = self._mat
        packing = (cells.density / 700) ** 3 / np.maximum(
            1 - (cells.density / self._solid) ** 6, 1e-6
        )
        softening = mat["temperature_softening"] * (cells.t - 20)
        softening += mat["moisture_softening"] * (cells.moisture - 10)
        softening -= mat["dry_hardening"] * np.exp(-np.maximum(cells.moisture, -1) / 1.5)
        strength = (
            mat["strength"]
            * packing
            * np.exp(-softening)
            * (1 + mat["cure_hardening"] * cells.cure)
        )
        loose = self._board["dry_density"] * self._board["thickness"] / self._gap(0)
        push = mat["recovery"] * (1 - cells.cure - loose / cells.density) * self._springs
        swelling = np.maximum(push - stress / strength, 0) / mat["recovery_time"]
        creep = 0.01 * np.minimum(stress / strength, 10) ** mat["creep_exponent"]
        return cells.height * (swelling - creep)

    def _curing(self, cells: _Cells) -> tuple[Values, Values]:
        """Return the rate of the cure, and the W/m² that it frees."""
        if not (resin := self._case.get("resin")):
            return 0 * cells.t, 0.0
        warmth = 1 / (100 + KELVIN) - 1 / (cells.t + KELVIN)
        constant = (
            np.log(10) / resin["cure_time"] * np.exp(resin["activation_energy"] / 8.314 * warmth)
        )
        rate, share = constant * (1 - cells.cure), self._board.get("resin_content", 8.5) / 100
        return rate, self._mass * share / (1 + share) * resin.get("heat_of_reaction", 0) * rate

    def _face_heat(
        self, time: float, is_open: bool, t: Values, skin: Values, caul: Values
    ) -> tuple[Values, Values]:
        """Return the W/m² into top cells behind a `skin` in m² K/W, and the caul's rate."""
        platen, unused = self._case["platen"], -caul  # SciPy needs a slope for every unknown.
        contact = 1 / platen.get("heat_transfer_coefficient", np.inf)
        if is_open:
            film = 1 / self._case.get("ambient", {}).get("heat_transfer_coefficient", 10)
            return (self._room - t) / (skin + film), unused
        if "caul" not in platen:
            return (self._platen(time) - t) / (skin + contact), unused
        capacity = platen["caul"]["thickness"] * platen["caul"].get("heat_capacity", 3.8e6)
        heat = (caul - t) / skin
        return heat, ((self._platen(time) - caul) / contact - heat) / capacity

    def rates(self, time: float, state: Values, middle: float) -> Values:
        """Return the rate of the state, in the stretch between corners that has this `middle`."""
        cells, plane, mass = self._cells(state), self._plane, self._mass
        flows, is_open = _Flows(self._case, cells), middle > self._opens_at
        stress, slit = (each * (not is_open) for each in self._contact(time, cells))
        flows.pass_through(Faces.vertical(plane, cells.height), 1, 1)
        if self._board["shape"] != "slab":
            ratio = np.full(self._shape, float(self._model.get("permeability_anisotropy", 59)))
            ratio[TOP] += slit[:, 0] ** 3 / 12 / (cells.height * flows.permeability)[TOP]
            flows.pass_through(Faces.sideways(plane, cells.height), _CONDUCTIVITY_RATIO, ratio)
            side = plane.side[-1] * cells.height[RIM]
            flows.let_out(RIM, side, plane.width[-1] / 2, ratio[RIM], *self._room_gas, cells.t[RIM])
        depth, area = cells.height[TOP] / 2, plane.area[:, 0]
        skin, cauls = depth / flows.conductivity[TOP] + slit[:, 0] / 0.03, state[-self._shape[0] :]
        supplied, caul_rates = self._face_heat(time, is_open, cells.t[TOP], skin, cauls)
        flows.inflows[HEAT][TOP] += area * supplied
        for start, end, *gas in self._periods:
            if start < middle < end:
                flows.let_out(TOP, area, depth, 1, *gas, cells.t[TOP] + supplied * skin)

        heat, water, airing = flows.inflows / plane.area
        rising = self._creep(cells, stress)
        (curing, freed), wetting = self._curing(cells), 100 * water / mass
        t, moisture, pores = cells.t, cells.moisture, cells.porosity * cells.height
        moved = pores + STEP * rising, cells.air_mass + STEP * airing
        stored = change_in(laws.enthalpy(t, moisture + STEP * wetting, mass, *moved))
        capacity = change_in(laws.enthalpy(t + STEP, moisture, mass, pores, cells.air_mass))
        rates = (
            (heat + freed - stored) / capacity,
            wetting,
            1e3 * airing / mass,
            1e3 * rising / mass,
        )
        return np.append(np.stack([*rates, curing], -1), caul_rates)

    def observe(self, time: float, state: Values) -> dict[str, float]:
        """Return the values that are compared."""
        cells, mean = self._cells(state), self._plane.mean
        moistures = np.average(cells.moisture, axis=1, weights=self._mass, keepdims=True)
        is_closed = time <= self._opens_at
        stress = self._contact(time, cells)[0] * is_closed
        load = stress + self._face_gauge(cells) * is_closed
        return {
            "core_temperature": cells.t[0, 0],
            "core_moisture_content": cells.moisture[0, 0],
            "core_gas_pressure": cells.pressure[0, 0],
            "mean_moisture_content": mean(moistures),
            "highest_moisture": cells.moisture.max(),
            "core_cure": cells.cure[0, 0],
            "mat_stress": mean(stress),
            "press_pressure": mean(load),
            "core_tension": cells.pressure[0, 0] - sum(self._room_gas) - load[0, 0],
            "thickness": 2 * cells.height[0].sum(),
            "core_density": cells.density[0, 0],
            "peak_density": self._peak(cells.density[0]),
            "skin_density": self._skin(cells.height[0]),
        }

    def _skin(self, heights: Values) -> float:
        """Return the mean density of the outer twentieth of each half's mass."""
        masses, depths = (np.append(0, np.cumsum(each[::-1])) for each in (self._mass, heights))
        return float(0.05 * masses[-1] / np.interp(0.05 * masses[-1], masses, depths))

    def _peak(self, densities: Values) -> float:
        """Return the top of the parabola through the densest cell and its neighbours."""
        middle = int(np.clip(densities.argmax(), 1, len(densities) - 2))
        three = slice(middle - 1, middle + 2)
        centres = (np.cumsum(self._mass) - self._mass / 2)[three]
        parabola = np.polyfit(centres, densities[three], 2)
        between = np.polyval(parabola, np.linspace(centres[0], centres[-1], 101))
        return float(max(densities.max(), between.max()))


class _Flows:
    """Adds up the cells' net `inflows`, in W and kg/s."""

    def __init__(self, case: dict[str, Any], cells: _Cells) -> None:
        self._cells, self.inflows, model = (
            cells,
            np.zeros((3, *cells.t.shape)),
            case.get("model", {}),
        )
        self._film = case.get("ambient", {}).get("mass_transfer_coefficient", np.inf)
        self.conductivity = laws.conductivity(cells.t, cells.moisture, cells.density)
        self.permeability = model.get("permeability_factor", 1) * laws.permeability(
            cells.density, model.get("permeability", laws.PERMEABILITY)
        )
        self._mobility = self.permeability / laws.viscosity(cells.t)
        self._diffusivity, open_share = laws.diffusivity(cells.t, cells.pressure), cells.porosity
        if "vapor_resistance" in model:
            densities, resistances = np.array(model["vapor_resistance"]).T
            open_share = np.exp(-np.interp(cells.density, densities, np.log(resistances)))
        self._open_share = open_share * model.get("diffusivity_factor", 1)
        free = np.maximum(cells.moisture / 100 - 0.3, 0)
        self._liquid_potential = model.get("liquid_diffusivity", 1e-8) * free**2 / (free + 0.02)

    def pass_through(self, faces: Faces, conducts: float, permeates: Values) -> None:
        """Add the flows between cells, with these factors on conductivity and permeability."""
        cells, t = self._cells, faces.between(self._cells.t)
        darcy = faces.conductance(permeates * self._mobility) * faces.drop(cells.pressure)
        diffusion = faces.conductance(self._open_share) * faces.between(self._diffusivity)
        vapor, air = (gas_flow(darcy, diffusion, *faces.ends(g)) for g in (cells.vapor, cells.air))
        liquid = faces.conductance(cells.density) * faces.drop(self._liquid_potential)
        heat = conducts * faces.conductance(self.conductivity) * faces.drop(cells.t)
        faces.carry(
            [heat + _heat_of(vapor, air, t) + liquid * WATER_HEAT * t, vapor + liquid, air],
            self.inflows,
        )

    def let_out(
        self,
        where: Any,
        area: Values,
        depth: Values,
        permeates: Values,
        vapor_pressure: float,
        air_pressure: float,
        t: Values,
    ) -> None:
        """Add the flows to a gas outside, from cells at some `depth` behind a surface at `t`."""
        cells, outside = self._cells, vapor_pressure + air_pressure
        pressure = cells.pressure[where]
        darcy = permeates * area / depth * self._mobility[where] * (pressure - outside)
        inner = (self._open_share * self._diffusivity)[where] * 2 * pressure / (pressure + outside)
        film = 1 / self._film if air_pressure > 0 else 0.0  # Steam meets none.
        diffusion, kelvin = area / (depth / inner + film), t + KELVIN
        vapor = gas_flow(
            darcy, diffusion, cells.vapor[where], vapor_pressure / VAPOR_CONSTANT / kelvin
        )
        air = gas_flow(darcy, diffusion, cells.air[where], air_pressure / AIR_CONSTANT / kelvin)
        self.inflows[:, *where] -= [_heat_of(vapor, air, t), vapor, air]


def _heat_of(vapor: Values, air: Values, t: Values) -> Values:
    """Return the W that flows of vapor and of air bring along."""
    return vapor * (WATER_HEAT * t + laws.latent_heat(t)) + air * laws.AIR_HEAT * t

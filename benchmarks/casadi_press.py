"""`humphrey_air` as an expert would write it in CasADi: finite volumes and an exact Jacobian.

It shares no code with the package, so its laws are written out again here.
"""

from typing import Any, NamedTuple

import casadi as ca
import numpy as np

from mol_hotpress.arrays import Array

_VAPOR, _AIR = 8314 / 18, 8314 / 28.97  # J/(kg K)
_WATER_HEAT, _AIR_HEAT = 4180.0, 1005.0  # J/(kg K)
_DENSITY, _AMBIENT = 586.0, 101325.0
_POROSITY = 1 - _DENSITY * (1 / 900 + 0.085 / 1100) / 1.085
_PERMEABILITY = float(np.exp(np.interp(_DENSITY, [575, 625], np.log([16e-15, 11e-15]))))
#: The sizes of the temperature, the moisture and the air, as the package has them.
SCALES = np.array([30, 3, 0.3])


class _Cell(NamedTuple):
    temperature: Any
    air: Any
    vapor: Any
    pressure: Any
    conductivity: Any
    mobility: Any
    diffusivity: Any
    capacities: Any  # the enthalpy's slopes by the three unknowns


def _saturation(t: Any) -> Any:
    return 10 ** (10.745 - 2141 / (t + 273.15))


def _latent_heat(t: Any) -> Any:
    return 2.511e6 - 2480 * t


def _cell_function() -> Any:
    unknowns = ca.SX.sym("u", 3)
    t, moisture, air = ca.vertsplit(unknowns)
    kelvin, water = t + 273.15, moisture / 100
    power = water * (water * water + 1e-12) ** ((1 / (0.0577 * kelvin**0.43) - 1) / 2)
    humidity = 1 - ca.exp(-power / (6.12e-4 * kelvin * (1 - kelvin / 647.1) ** 2.43))
    vapor, sorption = (
        _saturation(t) * humidity / (_VAPOR * kelvin),
        1.176e6 * ca.exp(-0.15 * moisture),
    )
    pressure = (vapor * _VAPOR + air * _AIR) * kelvin
    solid = _WATER_HEAT * t * (0.268 + 0.00055 * t + water) - (1.176e6 - sorption) / 15
    gas = vapor * (_latent_heat(t) + sorption) + air * _AIR_HEAT * t
    correction = (1 + 9.77e-3 * (moisture - 12)) * (1 + 1.077e-3 * (t - 20))
    cell = _Cell(
        t,
        air,
        vapor,
        pressure,
        correction * (1.172e-2 + 1.319e-4 * _DENSITY),
        _PERMEABILITY * (t + 3211) / (1.112e-5 * kelvin * ca.sqrt(kelvin)),
        _POROSITY * 2.2e-5 * _AMBIENT / pressure * kelvin / 273.15,
        ca.gradient(_DENSITY * solid + _POROSITY * gas, unknowns),
    )
    return ca.Function("cell", [unknowns], list(cell), {"cse": True})


def _flow(a: _Cell, b: _Cell, geometry: float, conducting: float, permeating: float) -> Any:
    """Return the energy, vapor and air that go from one cell to another."""
    darcy = geometry * permeating / 2 * (a.mobility + b.mobility) * (a.pressure - b.pressure)
    diffusion, t = (
        geometry / 2 * (a.diffusivity + b.diffusivity),
        (a.temperature + b.temperature) / 2,
    )
    square = 0.25 * darcy * darcy
    diffusion += square / ca.sqrt(square + 9 * diffusion * diffusion)
    vapor, air = (
        0.5 * darcy * (one + other) + diffusion * (one - other)
        for one, other in ((a.vapor, b.vapor), (a.air, b.air))
    )
    heat = geometry * conducting / 2 * (a.conductivity + b.conductivity)
    carried = vapor * (_WATER_HEAT * t + _latent_heat(t)) + air * _AIR_HEAT * t
    return ca.vertcat(heat * (a.temperature - b.temperature) + carried, vapor, air)


def _outside(cell: _Cell) -> _Cell:
    vapor, kelvin = 0.65 * _saturation(30), cell.temperature + 273.15
    air = (_AMBIENT - vapor) / _AIR / kelvin
    return cell._replace(air=air, vapor=vapor / _VAPOR / kelvin, pressure=_AMBIENT)


def _graded(count: int, length: float, ratio: float) -> Array:
    return length * (1 - ratio ** -np.linspace(0, 1, count + 1)) / (1 - 1 / ratio)


def equations(numbers: Array) -> tuple[dict[str, Any], Array]:
    """Return the scaled equations and their start, for cells that have ``numbers[ring, layer]``."""
    (rings, layers), law = numbers.shape, _cell_function()
    radii = _graded(rings, 0.2828, 30)
    heights, widths, areas = (
        np.diff(_graded(layers, 0.0075, 3)),
        np.diff(radii),
        np.diff(radii**2) / 2,
    )
    state, time = ca.SX.sym("x", 3, numbers.size), ca.SX.sym("t")
    cells = {at: _Cell(*law(state[:, int(n)] * SCALES)) for at, n in np.ndenumerate(numbers)}
    inflows = {at: ca.SX.zeros(3) for at in cells}

    def link(one: tuple[int, int], other: tuple[int, int], *factors: float) -> None:
        flow = _flow(cells[one], cells[other] if other in cells else _outside(cells[one]), *factors)
        inflows[one], inflows[other] = inflows[one] - flow, inflows.get(other, 0) + flow

    for (r, z), cell in cells.items():
        if z < layers - 1:
            link((r, z), (r, z + 1), 2 * areas[r] / heights[z : z + 2].sum(), 1, 1)
        else:
            excess = 30 + 130 * ca.fmin(time / 72, 1) - cell.temperature
            inflows[r, z][0] += 2 * areas[r] / heights[z] * cell.conductivity * excess
        geometry = 2 * radii[r + 1] * heights[z] / widths[r : r + 2].sum()
        link((r, z), (r + 1, z), geometry, 1.5 * (r < rings - 1), 59)
    rates = [None] * numbers.size
    for (r, z), cell in cells.items():
        heat, water, air = ca.vertsplit(inflows[r, z] / (areas[r] * heights[z]))
        wetting, airing, by = 100 / _DENSITY * water, air / _POROSITY, cell.capacities
        warming = (heat - by[1] * wetting - by[2] * airing) / by[0]
        rates[numbers[r, z]] = ca.vertcat(warming, wetting, airing) / SCALES
    air = (_AMBIENT / 303.15 - float(law([30, 11, 1])[2]) * _VAPOR) / _AIR
    start = np.tile(np.array([30, 11, air]) / SCALES, numbers.size)
    return {"t": time, "x": ca.vec(state), "ode": ca.cse(ca.vertcat(*rates))}, start


def in_bands(rings: int, layers: int) -> Array:
    """Number the cells along the shorter axis first, which gives the narrowest band."""
    order = "F" if rings < layers else "C"
    return np.arange(rings * layers).reshape(rings, layers, order=order)


def by_least_degree(rings: int, layers: int) -> Array:
    """Number the cells so that an LU fills in little. CasADi's CSparse does not reorder."""
    from scipy.sparse import diags, kronsum
    from scipy.sparse.linalg import splu

    chains = (diags([-1.0, 2.5, -1.0], [-1, 0, 1], (n, n)) for n in (layers, rings))
    return splu(kronsum(*chains).tocsc(), "MMD_AT_PLUS_A").perm_c.reshape(rings, layers)

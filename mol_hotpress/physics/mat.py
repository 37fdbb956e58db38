"""Transport properties of the mat. The built-in laws are those of Nigro and Storti (2001)."""

from collections.abc import Sequence

import numpy as np

from mol_hotpress.arrays import Array, Real
from mol_hotpress.jit.compilation import inlined
from mol_hotpress.jit.elementary import clamp

Points = Sequence[Sequence[float]]

#: The paper's Table I: kg/m³, and m² through the thickness.
PERMEABILITY = tuple(
    zip(range(425, 876, 50), 1e-15 * np.array([64, 40, 24, 16, 11, 7, 5, 3, 2, 2]), strict=True)
)
#: Two points on its line for the conductivity at 20 °C and 12 %, in W/(m K).
CONDUCTIVITY = tuple((density, 1.172e-2 + 1.319e-4 * density) for density in (0.0, 3000.0))
#: Kernels get each law of the density as its values at these, in kg/m³.
DENSITIES = np.arange(3001.0)
#: A flooded layer can be pressed nearly solid. Its gas keeps this much room.
LEAST_POROSITY = 0.005


def permeability(points: Points, dry_density: Real) -> Real:
    """Return a permeability whose logarithm is linear between points."""
    densities, values = np.transpose(points)
    return np.exp(_continued(densities, np.log(values), dry_density))


def conductivity(points: Points, dry_density: Real) -> Real:
    """Return a conductivity that is linear between points, and at least a tenth of the least."""
    densities, values = np.transpose(points)
    return np.maximum(_continued(densities, values, dry_density), values.min() / 10)


def vapor_resistance(law: float | Points, dry_density: Real) -> Real:
    """Return how many times more slowly gas diffuses in the mat than in the open.

    Its logarithm is linear between points, and it is held beyond them.
    """
    densities, values = np.transpose([(0.0, law)] if isinstance(law, int | float) else law)
    return np.exp(np.interp(dry_density, densities, np.log(values)))


def _continued(densities: Array, values: Array, at: Real) -> Real:
    """Interpolate, and go on beyond the ends with the slope of a least-squares line."""
    offsets = densities - densities.mean()
    slope = offsets @ values / (offsets @ offsets)
    return np.interp(at, densities, values) + slope * (at - np.clip(at, *densities[[0, -1]]))


@inlined
def look_up(law: Array, dry_density: float) -> float:
    """Return a law that is given by its values at `DENSITIES`."""
    place = clamp(dry_density, 0.0, len(law) - 1.001) if dry_density == dry_density else 0.0
    below = int(place)
    return float(law[below] + (place - below) * (law[below + 1] - law[below]))


@inlined
def porosity(dry_density: Real, solid_density: float) -> Real:
    """Return the pore fraction, given the dry density at which there is none."""
    return clamp(1 - dry_density / solid_density, LEAST_POROSITY, 1.0)


@inlined
def conductivity_correction(temperature: Real, moisture: Real) -> Real:
    """Return the factor on the reference conductivity at a temperature (°C) and moisture (%)."""
    return (1 + 9.77e-3 * (moisture - 12)) * (1 + 1.077e-3 * (temperature - 20))

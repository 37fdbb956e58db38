"""Transport properties of the mat, from Nigro and Storti (2001)."""

import numpy as np

from ..arrays import Real
from ..compilation import inlined

# The paper's Table I: kg/m³, and m² through the thickness.
_TABLE_DENSITY = np.arange(425.0, 876.0, 50.0)
_TABLE_PERMEABILITY = 1e-15 * np.array([64, 40, 24, 16, 11, 7, 5, 3, 2, 2])
_LOG_SLOPE = -8.0607e-3  # m³/kg; least squares through the table

MEASURED_DENSITIES = (float(_TABLE_DENSITY[0]), float(_TABLE_DENSITY[-1]))


def permeability(dry_density: Real) -> Real:
    """Return the permeability through the thickness in m², at a dry density in kg/m³."""
    beyond = dry_density - np.clip(dry_density, *MEASURED_DENSITIES)
    tabled = np.interp(dry_density, _TABLE_DENSITY, np.log(_TABLE_PERMEABILITY))
    return np.exp(tabled + _LOG_SLOPE * beyond)


def reference_conductivity(dry_density: Real) -> Real:
    """Return the conductivity through the thickness at 20 °C and 12 %, in W/(m K)."""
    return 1.172e-2 + 1.319e-4 * dry_density


@inlined
def conductivity_correction(temperature: Real, moisture: Real) -> Real:
    """Return the factor on the reference conductivity at a temperature (°C) and moisture (%)."""
    return (1 + 9.77e-3 * (moisture - 12)) * (1 + 1.077e-3 * (temperature - 20))

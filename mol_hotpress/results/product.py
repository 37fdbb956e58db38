"""What the board is worth: its stiffness, strength and bond, from the last frame's centre line.

A layer of dry density ρ has the modulus ``modulus (ρ/700)^n``, and a strength and a bond of the
same form. These laws are weak, and their constants are the user's.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.tables import Product
from mol_hotpress.model.submodels.closing import SCANNER_WINDOW

#: Each value of the summary that is in proportion to a constant of ``[product]``.
CONSTANT_OF = {
    "bending_modulus": "modulus",
    "bending_strength": "strength",
    "internal_bond": "bond",
}
VALUES = ("stiffness_gain", *CONSTANT_OF)
#: The fields whose centre line they follow from.
FIELDS = ("dry_density", "height", "cure", "centre_cure_in_press")
_USUAL_DENSITY = 700.0  # kg/m³
_USUAL = Product()
#: Nodes that miss a mass by more than this share are not all those of one run.
_LOST_MASS = 1e-4


@dataclass(frozen=True, eq=False)
class Profile:
    """From face to face: heights in m, the dry density between them, and the cure that bonds."""

    heights: Array
    density: Array
    cure: Array

    def outlasts(self, sanding: float) -> bool:
        """Tell whether any board is left once so much in m is taken off each face."""
        return bool(2 * sanding < np.ptp(self.heights))

    def integral(self, values: Array, start: Array, end: Array) -> Array:
        """Return the integral between some heights of what is constant in each layer."""
        below = np.append(0.0, np.cumsum(values * np.diff(self.heights)))
        return np.asarray(
            np.interp(end, self.heights, below) - np.interp(start, self.heights, below)
        )


def centre_line(field: Any, frames: Any = slice(None)) -> Array:
    """Return ``field[frames, z]`` at the centre of the plane. Nothing else of it is read."""
    return np.array(field[(frames, slice(None), *[0] * (field.ndim - 2))], float)


def profile_of(columns: Any) -> Profile | None:
    """Return the last frame's, or None if nodes are missing. With no resin it counts as cured."""
    if not all(name in columns for name in ("z", "dry_density", "dry_mass")):
        return None
    z = np.asarray(columns["z"][...], float)
    lines = {"height": z, "cure": np.ones_like(z)}
    for name, field in ((name, columns[name]) for name in FIELDS if name in columns):
        lines[name] = centre_line(field, -1) if field.ndim > 1 else np.asarray(field[...], float)
    if z.size < 2 or any(each.shape != z.shape for each in lines.values()):
        return None
    # A node has half of the mass of the layer on each side, which gives those in turn.
    heights = lines["height"]
    thickness = np.diff(lines["height"])
    twice = lines["dry_density"] * (np.append(thickness, 0) + np.append(0, thickness))
    signs = (-1.0) ** np.arange(len(z))
    *masses, left_over = signs * np.cumsum(signs * twice)
    density = masses / thickness
    whole = float(columns["dry_mass"][...])
    cure = lines.get("centre_cure_in_press", lines["cure"])
    if z[0] >= 0:
        heights = np.append(-heights[:0:-1], heights)
        cure = np.append(cure[:0:-1], cure)
        density = np.append(density[::-1], density)
    missing = abs(left_over) + abs(density @ np.diff(heights) - whole)
    return Profile(heights, density, cure) if missing < _LOST_MASS * whole else None


def as_constants(product: Product) -> dict[str, float]:
    """Return the variables by which a result keeps the keys that are not at their defaults."""
    return {f"product_{name}": value for name, value in product if value != getattr(_USUAL, name)}


def product_of(columns: Any) -> Product:
    """Return the inverse of `as_constants`."""
    own = {name: columns.get(f"product_{name}") for name in Product.model_fields}
    given = {name: float(each[...]) for name, each in own.items() if getattr(each, "ndim", 1) == 0}
    return _USUAL.model_copy(update={n: value for n, value in given.items() if value == value})


def worth(profile: Profile | None, product: Product) -> dict[str, float]:
    """Return the `VALUES`, with NaN for one whose constant is not given."""
    if profile is None or not profile.outlasts(product.sanding):
        return dict.fromkeys(VALUES, math.nan)
    exponents = product.modulus_exponent, product.strength_exponent, product.bond_exponent
    gain, *factors = _for_unit_constants(profile, product.sanding, *exponents)
    constants = (getattr(product, name) or math.nan for name in CONSTANT_OF.values())
    return dict(zip(VALUES, [gain, *np.multiply(factors, list(constants)).tolist()], strict=True))


@lru_cache(maxsize=1024)  # A fit asks again for each trial of its constants.
def _for_unit_constants(
    profile: Profile, sanding: float, of_modulus: float, of_strength: float, of_bond: float
) -> tuple[float, ...]:
    z = np.clip(profile.heights, profile.heights[0] + sanding, profile.heights[-1] - sanding)
    thickness = z[-1] - z[0]
    relative = profile.density / _USUAL_DENSITY
    moduli = relative**of_modulus
    neutral = moduli @ np.diff(z**2) / (2 * moduli @ np.diff(z))
    modulus = moduli @ np.diff((z - neutral) ** 3) / 3 / (thickness**3 / 12)
    even = (relative @ np.diff(z) / thickness) ** of_modulus
    # The first layer to break is the one that has the least strength for its strain.
    low, high, scanned = _windows(profile, sanding)
    reach = np.maximum(high - neutral, neutral - low)
    curvature = np.min(scanned ** (of_strength - of_modulus) / reach)
    bond = _bonds(profile, sanding, of_bond)[1].min()
    return float(modulus / even), modulus, curvature * modulus * thickness / 2, bond


def _windows(profile: Profile, sanding: float) -> tuple[Array, Array, Array]:
    """Return the ends of a scanner's slit at each place that can matter, and ρ/700 within it."""
    bottom = profile.heights[0] + sanding
    top = profile.heights[-1] - sanding
    width = min(SCANNER_WINDOW, top - bottom)
    low = np.clip(
        np.subtract.outer(profile.heights, [0, width / 2, width]).ravel(), bottom, top - width
    )
    return (
        low,
        low + width,
        profile.integral(profile.density, low, low + width) / width / _USUAL_DENSITY,
    )


def _bonds(profile: Profile, sanding: float, exponent: float) -> tuple[Array, Array]:
    """Return some heights, and the bond at each over ``product.bond``."""
    low, high, scanned = _windows(profile, sanding)
    middles = (low + high) / 2
    cure = np.clip(np.interp(middles, profile.heights, profile.cure), 0, 1)
    return middles, scanned**exponent * cure


def weakest_layer(profile: Profile, product: Product) -> float:
    """Return the height in m at which the sanded board's bond is least: the inner, upper one."""
    heights, bonds = _bonds(profile, product.sanding, product.bond_exponent)
    weakest = heights[bonds <= bonds.min() * (1 + 1e-9)]
    return float(weakest[np.abs(weakest - 1e-9).argmin()])

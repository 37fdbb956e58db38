"""Density scans: read one, and find what a run would show the same scanner."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.case.references import SCAN, scanned_profile
from mol_hotpress.errors import InputError, suggest
from mol_hotpress.files.logs import Column, layout_of, option_keys, read_log
from mol_hotpress.files.storage.files import local_path
from mol_hotpress.model.submodels.closing import SCANNER_WINDOW
from mol_hotpress.quantities.units import DENSITY, Quantity

_NAMES = {
    "position": ("position", "depth", "pos", "height", "z"),
    "density": ("density", "dry_density", "rho"),
}


def read_scan(scan: Any, thickness: float) -> tuple[Array, str]:
    """Return rows of height above the bottom face and dry density, and any file in words.

    `scan` is a file, a table of keys like a case's reference to one, or the rows themselves.
    """
    if isinstance(scan, str | os.PathLike | Mapping):
        keys: dict[str, Any] = dict(scan) if isinstance(scan, Mapping) else {"file": scan}
        known = ["file", "moisture", *SCAN, *option_keys(SCAN)]
        if faulty := keys.keys() - known:
            key = min(faulty, key=str)
            raise InputError(f"{key!r} is not a key of a profile. {suggest(str(key), known)}")
        if "file" not in keys:
            raise InputError(f"profile = {scan!r} needs a file.")
        columns = [
            Column(key, (keys[key],) if key in keys else _NAMES[key], quantity).with_options(keys)
            for key, quantity in SCAN.items()
        ]
        log = read_log(local_path(keys["file"]), columns, layout_of(keys))
        points = scanned_profile(log, keys.get("moisture"))
        description = log.describe()
    else:
        description = ""
        try:
            height = Quantity("m", -0.5, 0.5, ("mm",))
            points = np.array([[height.read(z), DENSITY.read(density)] for z, density in scan])
        except (ValueError, TypeError) as error:
            raise InputError(
                f"The profile must be pairs of height and density: one {error}."
            ) from None
    if (
        len(points) < 3
        or (np.diff(points[:, 0]) < 0).any()
        or not 0.7 < np.ptp(points[:, 0]) / thickness < 1.4
    ):
        raise InputError(
            f"The profile must have three or more rising positions that span the board's "
            f"{1e3 * thickness:g} mm, from face to face. Check its positions and their unit."
        )
    return points, description


def scan_of(columns: Mapping[str, Array], positions: Array) -> Array:
    """Return a run's last profile at the centre, as a scanner would read it at these positions.

    The two are matched face to face, so that a board which has swollen since still lines up.
    """
    from scipy.interpolate import PchipInterpolator

    labels = columns["z"]
    density = columns["dry_density"]
    heights = labels
    if "height" in columns:
        centre: Any = (-1, slice(None), *[0] * (density.ndim - 2))
        heights = columns["height"][centre]
        density = density[centre]
    if labels[0] == 0:
        heights = np.append(-heights[:0:-1], heights)
        density = np.append(density[:0:-1], density)
    # A node's density is the mean between the middles of its two elements.
    borders = np.concatenate([heights[:1], (heights[1:] + heights[:-1]) / 2, heights[-1:]])
    below = PchipInterpolator(borders, np.append(0, np.cumsum(density * np.diff(borders))))
    middles = heights[0] + (positions - positions[0]) / np.ptp(positions) * np.ptp(heights)
    low, high = (
        np.clip(middles + side * SCANNER_WINDOW / 2, *heights[[0, -1]]) for side in (-1, 1)
    )
    return np.asarray((below(high) - below(low)) / (high - low))

"""Warnings about a fit's sensors."""

from typing import NamedTuple

import numpy as np

from mol_hotpress.arrays import Array
from mol_hotpress.quantities.display import with_unit

from .pressings import SCAN, Series
from .screening import first_bias

#: More discounted readings than this share of a series are no longer a few spikes.
_MOST_SPIKES = 0.15


class Outcome(NamedTuple):
    """One series, with the model's readings before and after the fit, and those left out."""

    series: Series
    noise: float
    before: Array
    after: Array
    dead: Array
    discounted: Array


def sensor_warnings(outcome: Outcome, times: Array, where: str, has_offset: bool) -> list[str]:
    """Return what to say of one series. `where` names its pressing, if there are several."""
    (name, _, readings, _, is_test), noise, _, after, dead, discounted = outcome
    if is_test:
        return []
    found, known = [], np.isfinite(readings)
    if dead.any():
        since = "" if dead[known].all() else f" from {times[dead.argmax()]:g} s on"
        found.append(
            f"The sensor {name}{where} looks dead{since}: it stands still while the model moves. "
            "Those readings were discounted."
        )
    if (count := (discounted & ~dead).sum()) > max(_MOST_SPIKES * known.sum(), 3):
        found.append(
            f"{count} of the {known.sum()} readings of {name}{where} were discounted. That is too "
            "many for spikes, so the model may not follow this sensor. Look at the report."
        )
    misses = np.where(discounted | dead, np.nan, after - readings) / noise
    if name != SCAN and not has_offset and (bias := noise * first_bias(misses, after / noise)):
        size = with_unit(abs(bias), outcome.series.difference_units)
        found.append(
            f"The sensor {name}{where} disagrees with the case from its first row: it reads "
            f"{size} {'high' if bias > 0 else 'low'}. Correct the case's start, "
            f'or fit the offset with offsets=["{name}"] (--offset {name}).'
        )
    return found

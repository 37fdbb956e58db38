"""What a plant's archive adds to a log: one clock for all its tags, and each reading's quality."""

import re
from collections import Counter
from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array
from ..errors import warn
from .headers import plain
from .selection import TAG_HEADER, text_of
from .tables import Table, cell_at

_QUALITY_HEADER = re.compile(r"qualit|valid|güte|gültig")
_BAD = re.compile(r"(?i)bad|invalid|uncertain|questionable|schlecht")
_GOOD = re.compile(r"(?i)good|gut$|ok$|valid$|true$|192$")
#: A column with more values than this is no column of qualities, nor of tags.
_MOST_QUALITIES, _MOST_TAGS = 8, 500
#: Takes two rows by their index, and returns the time in s from the first to the second.
Lapse = Callable[[int, int], float]


def head_start(whole: Table, hits: Mapping[int, Array], lapse: Lapse) -> float:
    """Return how long before the selected rows their clock has its first row, in s.

    `hits` has the rows that each column of ``where`` keeps. One that picks a run among several has
    a clock of its own, but one that picks a signal shares the clock of the others.
    """
    everything = np.ones(len(whole.rows), bool)

    def kept_by(places: set[int]) -> Array:
        return np.flatnonzero(np.all([everything, *(hits[place] for place in places)], axis=0))

    own = kept_by(set(hits))
    signals = {p for p in hits if _picks_a_signal(whole, p, own, kept_by(hits.keys() - {p}), lapse)}
    firsts: dict[tuple[str, ...], int] = {}
    for row in kept_by(hits.keys() - signals).tolist() if signals else ():
        firsts.setdefault(tuple(text_of(cell_at(whole.rows[row], p)) for p in signals), row)
    return max([0.0, *(lapse(row, own[0]) for row in list(firsts.values())[:_MOST_TAGS])])


def _picks_a_signal(whole: Table, place: int, own: Array, among: Array, lapse: Lapse) -> bool:
    """Tell whether a column says so by its name, or other rows lie in the time of its `own`."""
    header = plain(cell_at(whole.header, place))
    if TAG_HEADER.fullmatch(header) or _QUALITY_HEADER.search(header):
        return True
    first, last = np.searchsorted(among, own[[0, -1]])
    return bool(
        last - first >= len(own)
        or (first > 0 and lapse(among[first - 1], own[0]) < 0)
        or (last + 1 < len(among) and lapse(own[-1], among[last + 1]) < 0)
    )


def without_bad(table: Table, place: int, readings: Array, zero_is_odd: bool) -> Array:
    """Return readings with NaN where a column beside them says Bad. Warn of any other mark.

    A column of numbers may be one of marks too, if one of those goes with an odd zero.
    """
    unused = set(range(len(table.rows[0]))) - set(table.places.values())
    known = np.flatnonzero(~np.isnan(readings)).tolist()
    for other in sorted(unused, key=lambda each: (each < place, abs(each - place))):
        if len({cell_at(table.rows[row], other) for row in known[:1000]}) > _MOST_QUALITIES:
            continue
        marks = np.array([text_of(cell_at(table.rows[row], other)) for row in known])
        counts, header = Counter(marks.tolist()), str(cell_at(table.header, other))
        bad = [mark for mark in counts if _BAD.match(mark)]
        is_named = _QUALITY_HEADER.search(plain(header)) is not None
        if len(counts) > _MOST_QUALITIES:
            continue
        zeros = [mark for mark in counts if not readings[known][marks == mark].any()]
        is_telling = (
            zero_is_odd and 0 < len(zeros) < len(counts) and re.search("(?i)stat|flag|^q", header)
        )
        if not (bad or is_named or is_telling):
            continue
        about = f"{table.path}, column {table.name(place)}: column {table.name(other)}"
        if bad and re.fullmatch(r"(quality|qualität|status|q)?", plain(header)):
            lost = np.array(known)[np.isin(marks, bad)]
            warn(f"{about} marks {len(lost)} reading(s) as {bad[0]!r}, which are skipped.")
            return np.where(np.isin(np.arange(len(readings)), lost), np.nan, readings)
        if bad or sum(not _GOOD.match(mark) for mark in counts) >= 1 < len(counts):
            good = max(
                counts, key=lambda m: (bool(_GOOD.match(m)), m not in (*zeros, *bad), counts[m])
            )
            warn(
                f"{about} seems to mark the readings' quality, with these counts: {dict(counts)}. "
                "All are used. To keep only the good ones, add "
                f'where = {{ "{header or other + 1}" = "{good}" }}.'
            )
        break
    return readings

"""The sliders for when the press closes, vents and opens."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.keys import value_at
from mol_hotpress.quantities.display import to_digits

from .drafts import Control, Draft, control, programmes, tidy

#: A gap that does not vent gets a slider that eases it by this share, over this share of the cycle.
_EASING, _VENTING = 0.05, 0.1


def timing(case: Case) -> Iterator[Control]:
    """Yield the slider for the speed of a line, or those for the closing and the opening."""
    if case.line:
        speed = case.line.speed
        yield control("Line speed", "line.speed", "m s-1", speed, (speed / 2, 2 * speed), _hurry)
        return
    if (
        case.press
        and "press.gap" in programmes(case)
        and (shut := _narrowest_at(case.press.gap)) > 0
    ):
        yield control("Closing time", "press.gap", "s", shut, (shut / 4, 2 * shut), _close)
    label, key = (
        ("Press opens at", "opens_at") if case.cycle.opens_at else ("Press time", "duration")
    )
    time = getattr(case.cycle, key)
    yield control(label, f"cycle.{key}", "s", time, (time / 2, 2 * time), _hold)


def _narrowest_at(points: Any) -> float:
    return float(min(points, key=lambda point: point[1])[0])


def _rests_from(points: Any) -> float:
    """Return the time from which a schedule stays as it is."""
    times, heights = np.transpose(points)
    return float(times[np.flatnonzero(np.diff(heights)).max(initial=-1) + 1])


def _hurry(_: float, draft: Draft, value: float) -> None:
    draft.changes["line.speed"] = value


def _close(start: float, draft: Draft, value: float) -> None:
    """Stretch the closing. Whatever the gap does later stays at its own time."""
    draft.edit_curve("press.gap", lambda t: t * value / start if t <= start else max(t, value), 0)


def _hold(start: float, draft: Draft, value: float) -> None:
    """Move the opening, and with it the cooling after it and what leads up to it."""

    def later(time: float) -> float:
        return to_digits(time + value - start, 10)

    def moved_vent(vent: dict[str, Any]) -> dict[str, Any]:
        is_late = vent["start"] > start / 2
        ends = ("start", "end") if is_late else (("end",) if vent["end"] >= start else ())
        return vent | {end: later(vent[end]) for end in ends}

    def moved(points: Any, shut: float = 0.0) -> Any:
        settled = max(shut, start / 2)
        return [[max(later(t), shut) if t > settled else t, height] for t, height in points]

    draft.edit("cycle.opens_at", later)
    draft.edit("cycle.duration", later)
    draft.edit("vent", lambda vents: list(map(moved_vent, vents)))
    if "press.gap" in draft.programmes:
        draft.edit("press.gap", lambda gaps: moved(gaps, _narrowest_at(gaps)))
    if "press.pressure_limit" in draft.programmes:
        draft.edit("press.pressure_limit", moved)


def venting(case: Case) -> Iterator[Control]:
    """Yield the slider for how long before the exit the press begins to ease off."""
    if case.press is None:
        return
    end = min(case.cycle.duration, case.cycle.closed_until)
    firsts = {key: _easing_from(case, key, end) for key in programmes(case)}
    eased = {key: first for key, first in firsts.items() if first is not None}
    if not eased and (
        case.line or "press.gap" not in firsts or _rests_from(case.press.gap) > end / 2
    ):
        return
    start = end - min(
        (value_at(case, key)[first][0] for key, first in eased.items()),
        default=(1 - _VENTING) * end,
    )

    def vent(start: float, draft: Draft, value: float) -> None:
        # A line's programme is in distances, and goes by the case's own speed.
        leaves = end if case.line else min(draft.times_of_cycle)

        def moved(time: Any) -> Any:
            speed = case.line.speed if case.line and isinstance(time, str) else None
            left = leaves - (float(time.split()[0]) / speed if speed else time)
            new = leaves - left * value / start
            return f"{tidy(new * speed)!r} m" if speed else tidy(new)

        def stretched(first: int, points: Any) -> Any:
            return [*points[:first], *([moved(time), height] for time, height in points[first:])]

        def eased_off(gaps: Any) -> Any:
            kept, last = [each for each in gaps if each[0] <= _rests_from(gaps)], gaps[-1][1]
            return [*kept, [tidy(leaves - value), last], [leaves, tidy(last * (1 + _EASING))]]

        for key, first in eased.items():
            draft.edit(key, partial(stretched, first))
        if not eased:
            draft.edit("press.gap", eased_off)

    slider = control("Venting time", "venting", "s", tidy(start), (end / 100, end / 3), vent)
    yield slider._replace(is_unset=not eased)


def _easing_from(case: Case, key: str, end: float) -> int | None:
    """Return the late point from which the gap widens, or the limit falls, for the last time."""
    times, heights = np.transpose(value_at(case, key))
    steps = np.diff(heights) * (1 if key == "press.gap" else -1)
    last = first = int(np.flatnonzero(steps).max(initial=-1)) + 1
    while first > 0 and steps[first - 1] > 0 and times[first - 1] > end / 2:
        first -= 1
    return first if first < last and times[first] < end else None

"""The sliders that a case gets, and what each one changes in it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.fields import value_at
from mol_hotpress.quantities.display import Scale, scale_for, to_digits
from mol_hotpress.studies.parameters import Parameter


class Draft:
    """Changes to a case, in which each slider can build on those before it."""

    def __init__(self, case: Case) -> None:
        self._tables = case.model_dump(exclude_none=True)
        self.changes = dict[str, Any]()
        self.programmes = programmes(case)

    @property
    def times_of_cycle(self) -> list[float]:
        """The duration and any time of opening, as they are by now."""
        own = self._tables["cycle"]
        return [
            self.changes.get(f"cycle.{n}", own[n]) for n in ("duration", "opens_at") if n in own
        ]

    def edit(self, key: str, change: Callable[[Any], Any]) -> None:
        """Change a key, if the case has it."""
        table, _, name = key.rpartition(".")
        value = self.changes.get(
            key, (self._tables.get(table, {}) if table else self._tables).get(name)
        )
        if value not in (None, ()):
            self.changes[key] = change(value)

    def edit_curve(self, key: str, change: Callable[[float], float], side: int = 1) -> None:
        """Change a number, or the heights of a curve, or with `side` 0 its places."""

        def moved(value: Any) -> Any:
            if isinstance(value, float):
                return tidy(change(value)) if side else value
            return [[tidy(change(x)) if i == side else x for i, x in enumerate(p)] for p in value]

        self.edit(key, moved)

    def edit_tables(self, key: str, name: str, change: Callable[[float], float]) -> None:
        """Change one key of each table in a list."""
        self.edit(key, lambda tables: [t | {name: tidy(change(t[name]))} for t in tables])


def tidy(value: float) -> float:
    """Return a value with no more digits than a case file wants."""
    return to_digits(value, 5)


class Control(NamedTuple):
    """A slider. Its values are in the case's own units, which `scale` turns into those shown."""

    label: str
    key: str
    scale: Scale
    start: float
    low: float
    high: float
    apply: Callable[[Draft, float], None]
    is_logarithmic: bool = False
    #: Whether the case has no such value until the slider moves.
    is_unset: bool = False


def control(
    label: str,
    key: str,
    units: str,
    start: float,
    reach: tuple[float, float],
    apply: Callable[[float, Draft, float], None],
) -> Control:
    """Return a slider whose range holds its start. `apply` gets the start, a draft and a value."""
    low = min(reach[0], start)
    high = max(reach[1], start)
    scale = scale_for(units, start, name=key)
    return Control(label, key, scale, start, low, high, partial(apply, start))


def programmes(case: Case) -> list[str]:
    """Return the press's schedules whose times a slider may move. Those of a log are not ours."""
    keys = "press.gap", "press.pressure_limit"
    return [k for k in keys if isinstance(value_at(case, k), tuple) and k not in dict(case.logs)]


_PLATENS = ("platen.temperature", "platen.top", "platen.bottom")
#: Platens that are within so many K of the mat move by a difference, not in proportion.
_LEAST_HEATING = 20.0


def controls_for(case: Case, vary: Mapping[str, Any]) -> list[Control]:
    """Return the usual sliders, and then one for each key of `vary`, which replaces a usual one."""
    usual = [*_of_the_mat(case), _platens(case), *timing(case), *venting(case)]
    own = [_of_a_key(Parameter(case, key, bounds, "varied")) for key, bounds in vary.items()]
    return [each for each in usual if each.key not in vary] + own


def with_sliders(case: Case, controls: Sequence[Control], values: Sequence[float | None]) -> Case:
    """Return the case with these values of the sliders. None stands for one that is at rest."""
    draft = Draft(case)
    for each, value in zip(controls, values, strict=True):
        if value is not None:
            each.apply(draft, value)
    return case.replace(draft.changes) if draft.changes else case


def _of_a_key(parameter: Parameter) -> Control:
    def apply(_: float, draft: Draft, value: float) -> None:
        draft.changes[parameter.key] = f"{value!r} m" if parameter.in_metres else value

    is_unset = math.isnan(parameter.start)
    reach = (parameter.low, parameter.high)
    start = parameter.at_share(0.5) if is_unset else parameter.start
    plain = control(parameter.key, parameter.key, parameter.attrs["units"], start, reach, apply)
    return plain._replace(
        scale=Scale(1, "m") if parameter.in_metres else plain.scale,
        is_logarithmic=parameter.is_wide and plain.low > 0,
        is_unset=is_unset,
    )


def _of_the_mat(case: Case) -> Iterator[Control]:
    board = case.board
    is_layered = case.board.moisture is None
    masses = [layer.fraction * layer.dry_density for layer in board.layers or ()]
    moisture = (
        np.average([layer.moisture for layer in board.layers], weights=masses)
        if board.layers
        else board.moisture
    )
    label = "Mean moisture" if is_layered else "Moisture"
    yield control(label, "board.moisture", "percent", tidy(moisture or 0), (2, 18), _moisten)
    density = tidy(board.mean_density)
    thickness = board.thickness
    label = "Dry density" if board.dry_density else "Mean dry density"
    reach = (0.7 * density, 1.3 * density)
    yield control(label, "board.dry_density", "kg m-3", density, reach, _densify)
    reach = (thickness / 2, 2 * thickness)
    yield control("Thickness", "board.thickness", "m", thickness, reach, _thicken)


def _moisten(start: float, draft: Draft, value: float) -> None:
    draft.edit("board.moisture", lambda _: value)
    draft.edit_tables(
        "board.layers", "moisture", lambda own: max(own + value - start, min(value, 0))
    )


def _densify(start: float, draft: Draft, value: float) -> None:
    draft.edit("board.dry_density", lambda _: value)
    draft.edit_curve("board.density_profile", lambda own: own * value / start)
    draft.edit_tables("board.layers", "dry_density", lambda own: own * value / start)


def _thicken(start: float, draft: Draft, value: float) -> None:
    """Scale the gaps too, or the press would close to the old thickness."""
    draft.edit_curve("board.density_profile", lambda own: own * value / start, side=0)
    for key in ("board.thickness", "press.gap", "press.mat_height"):
        draft.edit_curve(key, lambda own: own * value / start)


def _platens(case: Case) -> Control:
    schedules = case.platen.schedules
    hottest = max(s if isinstance(s, float) else max(value for _, value in s) for s in schedules)
    is_constant = isinstance(case.platen.temperature, float)
    mat = case.board.temperature

    def heat(start: float, draft: Draft, value: float) -> None:
        # A ramp that begins at the mat's temperature goes on beginning there.
        is_heating = start - mat > _LEAST_HEATING
        gain = (value - mat) / (start - mat) if is_heating else 1.0
        for key in _PLATENS:
            draft.edit_curve(key, lambda own: value + gain * (own - start))

    label = "Platen temperature" if is_constant else "Hottest platen"
    reach = (max(hottest - 60, -40), min(hottest + 50, 280))
    return control(label, "platen.temperature", "degC", hottest, reach, heat)


#: A gap that does not vent gets a slider that eases it by this share, over this share of the cycle.
_EASING = 0.05
_VENTING = 0.1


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
            kept = [each for each in gaps if each[0] <= _rests_from(gaps)]
            last = gaps[-1][1]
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

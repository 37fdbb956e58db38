"""The sliders that a case gets, and what each one changes in it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.quantities.display import Scale, scale_for, to_digits
from mol_hotpress.studies.parameters import Parameter

_PLATENS = ("platen.temperature", "platen.top", "platen.bottom")
#: Platens that are within so many K of the mat move by a difference, not in proportion.
_LEAST_HEATING = 20.0


class Draft:
    """Changes to a case, in which each slider can build on those before it."""

    def __init__(self, case: Case) -> None:
        self._tables, self.changes = case.model_dump(exclude_none=True), dict[str, Any]()
        self.has_typed_gap = _has_typed_gap(case)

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
                return _tidy(change(value)) if side else value
            return [[_tidy(change(x)) if i == side else x for i, x in enumerate(p)] for p in value]

        self.edit(key, moved)

    def edit_tables(self, key: str, name: str, change: Callable[[float], float]) -> None:
        """Change one key of each table in a list."""
        self.edit(key, lambda tables: [t | {name: _tidy(change(t[name]))} for t in tables])


def _tidy(value: float) -> float:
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


def controls_for(case: Case, vary: Mapping[str, Any]) -> list[Control]:
    """Return the usual sliders, and then one for each key of `vary`, which replaces a usual one."""
    usual = [*_of_the_mat(case), _platens(case), *_timing(case)]
    own = [_of_a_key(Parameter(case, key, bounds, "varied")) for key, bounds in vary.items()]
    return [each for each in usual if each.key not in vary] + own


def changed(case: Case, controls: Sequence[Control], values: Sequence[float | None]) -> Case:
    """Return the case with these values of the sliders. None stands for one that is at rest."""
    draft = Draft(case)
    for control, value in zip(controls, values, strict=True):
        if value is not None:
            control.apply(draft, value)
    return case.replace(draft.changes) if draft.changes else case


def _control(
    label: str,
    key: str,
    units: str,
    start: float,
    reach: tuple[float, float],
    apply: Callable[[float, Draft, float], None],
) -> Control:
    """Return a slider whose range holds its start. `apply` gets the start, a draft and a value."""
    low, high = min(reach[0], start), max(reach[1], start)
    scale = scale_for(units, start, name=key)
    return Control(label, key, scale, start, low, high, partial(apply, start))


def _of_a_key(parameter: Parameter) -> Control:
    def apply(_: float, draft: Draft, value: float) -> None:
        draft.changes[parameter.key] = f"{value!r} m" if parameter.in_metres else value

    is_unset, reach = math.isnan(parameter.start), (parameter.low, parameter.high)
    start = parameter.at_share(0.5) if is_unset else parameter.start
    control = _control(parameter.key, parameter.key, parameter.attrs["units"], start, reach, apply)
    return control._replace(
        scale=Scale(1, "m") if parameter.in_metres else control.scale,
        is_logarithmic=parameter.is_wide and control.low > 0,
        is_unset=is_unset,
    )


def _of_the_mat(case: Case) -> Iterator[Control]:
    board, is_layered = case.board, case.board.moisture is None
    masses = [layer.fraction * layer.dry_density for layer in board.layers or ()]
    moisture = (
        np.average([layer.moisture for layer in board.layers], weights=masses)
        if board.layers
        else board.moisture
    )
    label = "Mean moisture" if is_layered else "Moisture"
    yield _control(label, "board.moisture", "percent", _tidy(moisture or 0), (2, 18), _moisten)
    density, thickness = _tidy(board.mean_density), board.thickness
    label = "Dry density" if board.dry_density else "Mean dry density"
    reach = (0.7 * density, 1.3 * density)
    yield _control(label, "board.dry_density", "kg m-3", density, reach, _densify)
    reach = (thickness / 2, 2 * thickness)
    yield _control("Thickness", "board.thickness", "m", thickness, reach, _thicken)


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
    is_constant, mat = isinstance(case.platen.temperature, float), case.board.temperature

    def heat(start: float, draft: Draft, value: float) -> None:
        # A ramp that begins at the mat's temperature goes on beginning there.
        is_heating = start - mat > _LEAST_HEATING
        gain = (value - mat) / (start - mat) if is_heating else 1.0
        for key in _PLATENS:
            draft.edit_curve(key, lambda own: value + gain * (own - start))

    label = "Platen temperature" if is_constant else "Hottest platen"
    reach = (max(hottest - 60, -40), min(hottest + 50, 280))
    return _control(label, "platen.temperature", "degC", hottest, reach, heat)


def _timing(case: Case) -> Iterator[Control]:
    if case.line:
        speed = case.line.speed
        yield _control("Line speed", "line.speed", "m s-1", speed, (speed / 2, 2 * speed), _hurry)
        return
    if case.press and _has_typed_gap(case) and (shut := _narrowest_at(case.press.gap)) > 0:
        yield _control("Closing time", "press.gap", "s", shut, (shut / 4, 2 * shut), _close)
    label, key = (
        ("Press opens at", "opens_at") if case.cycle.opens_at else ("Press time", "duration")
    )
    time = getattr(case.cycle, key)
    yield _control(label, f"cycle.{key}", "s", time, (time / 2, 2 * time), _hold)


def _has_typed_gap(case: Case) -> bool:
    """Tell whether the gap follows a programme. The times of a log are not ours to move."""
    is_schedule = case.press is not None and not isinstance(case.press.gap, float)
    return is_schedule and "press.gap" not in dict(case.logs)


def _narrowest_at(points: Any) -> float:
    return float(min(points, key=lambda point: point[1])[0])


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

    def moved_gap(points: Any) -> Any:
        settled = max(_narrowest_at(points), start / 2)
        return [[later(time) if time > settled else time, gap] for time, gap in points]

    draft.edit("cycle.opens_at", later)
    draft.edit("cycle.duration", later)
    draft.edit("vent", lambda vents: list(map(moved_vent, vents)))
    if draft.has_typed_gap:
        draft.edit("press.gap", moved_gap)

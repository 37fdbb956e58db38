"""A slider, and the draft of changes to a case that it writes into."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from mol_hotpress.case import Case
from mol_hotpress.case.keys import value_at
from mol_hotpress.quantities.display import Scale, scale_for, to_digits


class Draft:
    """Changes to a case, in which each slider can build on those before it."""

    def __init__(self, case: Case) -> None:
        self._tables, self.changes = case.model_dump(exclude_none=True), dict[str, Any]()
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
    low, high = min(reach[0], start), max(reach[1], start)
    scale = scale_for(units, start, name=key)
    return Control(label, key, scale, start, low, high, partial(apply, start))


def programmes(case: Case) -> list[str]:
    """Return the press's schedules whose times a slider may move. Those of a log are not ours."""
    keys = "press.gap", "press.pressure_limit"
    return [k for k in keys if isinstance(value_at(case, k), tuple) and k not in dict(case.logs)]

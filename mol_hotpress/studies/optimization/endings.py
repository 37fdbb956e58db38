"""End a search's runs as soon as all that its goal needs is known."""

from collections.abc import Collection
from typing import Any, NamedTuple

from mol_hotpress.case import Case
from mol_hotpress.case.case import lasting
from mol_hotpress.results.variables import catalogue_of

#: The values of the summary that nothing after the opening changes, beside those of the exit.
_BY_THE_OPENING = {
    "earliest_opening",
    "exit_gauge_pressure",
    "peak_press_pressure",
    "press_factor",
    "time_of_unloading",
    "cure_at_unloading",
    "blow_limit",
}
#: A run goes a little beyond the value that it awaits, so that the margin to it has a slope:
#: by this many K, or by this share of the time that curing takes.
_HOTTER, _LONGER = 3.0, 0.2


class Ending(NamedTuple):
    """What to change in a case, and which values of its summary stay true; None for all."""

    changes: dict[str, Any]
    known: Collection[str] | None = None


def earliest_ending(case: Case, names: Collection[str]) -> Ending:
    """Return the first ending that leaves these values of the summary as they are."""
    outputs, cycle = catalogue_of(case).outputs, case.cycle
    headlines = (each.headline for each in outputs.values() if each.headline)
    known = _BY_THE_OPENING | {each.name for each in headlines if each.at == "exit"}
    if cycle.stop_when or not names:
        return Ending({})
    if set(names) <= known and cycle.closed_until < cycle.duration:
        return Ending(lasting(case, float(cycle.closed_until)), known)
    if set(names) == {"time_to_100"} and case.board.temperature < 100:
        return Ending({"cycle.stop_when": {"core_temperature": 100 + _HOTTER}}, names)
    if set(names) == {"time_to_cure"} and case.resin:
        left = max((1 - case.resin.cured_at) ** (1 + _LONGER), 2e-6)
        return Ending({"cycle.stop_when": {"core_cure": max(1 - left, case.resin.cured_at)}}, names)
    return Ending({})

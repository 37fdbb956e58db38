"""The answer that a run gives, in a few sentences: whether the board is cured, and blows."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

from ..case import Case
from ..display import digits, with_unit
from .verdicts import FINISHED, exit_of


class Answer(NamedTuple):
    """The sentences, and whether they are good news."""

    text: str
    tone: Literal["good", "bad", "unsure"]


def answer(values: Mapping[str, float], attrs: Mapping[str, Any], case: Case) -> Answer:
    """Return the answer from the values of `summarize`. A miss within its error is no verdict."""
    pressure, limit = values["exit_gauge_pressure"], values["blow_limit"]
    if attrs["status"] not in FINISHED or math.isnan(pressure - limit):
        return Answer("The run did not finish, so it gives no verdict on cure or blows.", "unsure")
    moment, time = exit_of(values, attrs, case)
    blow = _side(pressure - limit, values.get("exit_gauge_pressure_error", 0))
    of_gas = (
        f"{_choose(blow, 'stays clear of a blow', 'is on the verge of a blow', 'would blow')} "
        f"({with_unit(pressure, 'Pa')} against a limit of {with_unit(limit, 'Pa')})"
    )
    opening = f"{moment.capitalize()}, after {with_unit(time, 's')}, the board"
    if case.resin is None or math.isnan(values["exit_cure"]):
        text = f"{opening} {of_gas}. Its cure is not known, since the case has no [resin]."
        return Answer(text, "bad" if blow > 0 else "unsure")
    cure, needed = values["exit_cure"], case.resin.cured_at
    # A run that stops at a cure has that very cure. Only the time of it is in doubt.
    stops_at = case.cycle.stop_when and case.cycle.stop_when.core_cure
    is_exact = attrs["status"] == "stopped" and math.isclose(stops_at or 0, cure, abs_tol=1e-6)
    lack = _side(needed - round(cure, 6), 0 if is_exact else values.get("exit_cure_error", 0))
    of_resin = (
        f"{_choose(lack, 'is cured', 'is on the verge of its cure', 'is not yet cured')} "
        f"({digits(round(cure, 3))} in the core, where {needed:g} is needed)"
    )
    text = f"{opening} {of_resin} {'and' if lack == blow else 'but'} {of_gas}."
    tone: Any = _choose(max(lack, blow), "good", "unsure", "bad")
    return Answer(text + _earliest(values["earliest_opening"], time, case), tone)


def _side(excess: float, error: float) -> int:
    """Return 1 for an excess, -1 for none, and 0 if its error leaves that open."""
    return 0 if abs(excess) < error else 1 if excess > 0 else -1


def _choose(side: int, *words: str) -> str:
    return words[side + 1]


def _earliest(earliest: float, exit_time: float, case: Case) -> str:
    if not earliest < 0.995 * exit_time:
        return ""
    if case.line:
        place = with_unit(earliest * case.line.speed, "m", name="distance")
        return f" It is ready from {place} of the press's {case.line.length:g} m."
    return f" The press could open from {with_unit(earliest, 's')}."

"""The one judgement of a run: whether the model held, the thickness, the cure and the blow."""

import math
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from mol_hotpress.case import Case
from mol_hotpress.case.fields import value_at
from mol_hotpress.model.submodels.validity import DEPARTURES
from mol_hotpress.quantities.display import digits, with_unit

from .summary import MOST_THICKNESS_MISS
from .variables import FINISHED

#: Whether the board keeps a requirement, misses it, or is within its error of missing it.
_KEPT = -1
_IN_DOUBT = 0
_MISSED = 1
NO_VERDICT = "no verdict"


class Answer(NamedTuple):
    """The sentences, whether they are good news, and a word or two for a table."""

    text: str
    tone: Literal["good", "bad", "unsure"]
    outcome: str


def answer(
    values: Mapping[str, float], run: Any, status: str, case: Case | None, like: Case | None = None
) -> Answer:
    """Return the answer from a run's variables, and the values that `summarize` finds in them.

    The case is None if it is not known. That of a run which was joined with it is then its `like`.
    """
    if status not in FINISHED or math.isnan(values["blow_ratio"]):
        text = "The run did not finish, so it gives no verdict on cure or blows."
        return Answer(text, "unsure", NO_VERDICT)
    if (time := values.get("time_out_of_range", math.nan)) >= 0:
        departures = np.asarray(run["step_out_of_range"][...])
        number = next(iter(departures[departures > 0]), None) or np.nanmax(run["out_of_range"][...])
        text = f"The run left the model's range at {with_unit(time, 's')}, so it gives no verdict."
        return Answer(f"{text} {DEPARTURES[int(number) - 1]}", "unsure", NO_VERDICT)
    if math.isinf(values.get("end_time_error", 0)):
        text = "The error of the fixed step is not known, so the run gives no verdict."
        return Answer(text, "unsure", NO_VERDICT)
    return _Judgement(values, run, status, case, case or like).answer()


class _Judgement:
    """A finished run that the model held for, against each requirement."""

    def __init__(
        self,
        values: Mapping[str, float],
        run: Any,
        status: str,
        case: Case | None,
        like: Case | None,
    ) -> None:
        self.values = values
        self.run = run
        self.status = status
        self.case = case
        self.like = like
        line = case.line if case else None
        self.speed = line.speed if line else _last(run, "distance") / _last(run, "time")
        opens_at = _last(run, "opens_at")
        is_on_line = self.speed > 0
        self.moment, self.time = exit_of(values["end_time"], opens_at, is_on_line, status)
        self.needed = _last(run, "cured_at")
        self.knows_cure = not math.isnan(values["exit_cure"] + self.needed)
        target = _last(run, "target_thickness")
        excess = abs(values["final_thickness"] - target) - MOST_THICKNESS_MISS * target
        self.thickness = _side(excess, self._error("final_thickness"))
        self.blow = _side(values["blow_ratio"] - 1, self._error("blow_ratio"))
        self.cure = self._side_of_cure() if self.knows_cure else _IN_DOUBT
        # Joining gives a slab the other runs' plane, so the axes only count if its case is lost.
        has_plane = case is None and ("r" in run or "y" in run)
        self.is_slab = like is not None and like.board.shape == "slab" and not has_plane
        self.traps_air = self.is_slab and "gap" in run

    def _error(self, name: str) -> float:
        return self.values.get(f"{name}_error", 0.0)

    def _side_of_cure(self) -> int:
        # A run that stops at a cure has that very cure. Only the time of it is in doubt.
        cure = self.values["exit_cure"]
        case = self.case
        stops_at = value_at(case, "cycle.stop_when.core_cure") if case else self.needed
        is_exact = self.status == "stopped" and math.isclose(stops_at or 0, cure, abs_tol=1e-6)
        lack = round(self.needed, 6) - round(cure, 6)
        return _side(lack, 0 if is_exact else self._error("exit_cure"))

    def answer(self) -> Answer:
        doubts = [*self._of_unloading(), *self._of_the_model()]
        sentences = [
            *self._of_thickness(),
            self._of_cure_and_blow(),
            *self._of_highest_tension(),
            *doubts,
            *self._of_the_step(),
            *self._of_trim(),
            *self._of_earliest_opening(),
        ]
        blow = min(self.blow, _IN_DOUBT) if self.traps_air else self.blow
        sides = {"off thickness": self.thickness, "uncured": self.cure, "blows": blow}
        text = " ".join(sentences)
        if missed := [word for word, side in sides.items() if side == _MISSED]:
            return Answer(text, "bad", ", ".join(missed))
        if doubts or _IN_DOUBT in sides.values():
            return Answer(text, "unsure", "in doubt" if self.knows_cure else "cure not known")
        return Answer(text, "good", "good")

    def _of_thickness(self) -> list[str]:
        if self.thickness == _KEPT:
            return []
        found = with_unit(self.values["final_thickness"], "m")
        wanted = with_unit(_last(self.run, "target_thickness"), "m")
        verb = "misses" if self.thickness == _MISSED else "may miss"
        return [f"The board {verb} its thickness: it comes out at {found}, for {wanted}."]

    def _of_cure_and_blow(self) -> str:
        board = f"{self.moment.capitalize()}, after {with_unit(self.time, 's')}, the board"
        words = "stays clear of a blow", "is on the verge of a blow", "would blow"
        of_gas = f"{_choose(self.blow, *words)} ({self._load_and_strength()})"
        if not self.knows_cure:
            return f"{board} {of_gas}. Its cure is not known, since the case has no [resin]."
        words = "is cured", "is on the verge of its cure", "is not yet cured"
        cure = digits(round(self.values["exit_cure"], 3))
        of_resin = (
            f"{_choose(self.cure, *words)} ({cure} in the core, where {self.needed:g} is needed)"
        )
        return f"{board} {of_resin} {'and' if self.cure == self.blow else 'but'} {of_gas}."

    def _load_and_strength(self) -> str:
        values = self.values
        if not is_judged_by_the_limit(values):
            ratio = digits(max(values["blow_ratio"], 0.0))
            return f"its gas pulls with {ratio} times the strength that its cure has given it"
        limit = f"against a limit of {with_unit(values['blow_limit'], 'Pa')}"
        if math.isnan(values.get("peak_tension", math.nan)):
            return f"{with_unit(values['exit_gauge_pressure'], 'Pa')} {limit}"
        return f"a tension of {with_unit(values['peak_tension'], 'Pa')} {limit}"

    def _of_highest_tension(self) -> list[str]:
        time = self.values.get("time_of_peak_tension", math.nan)
        if math.isnan(time) or not is_judged_by_the_limit(self.values):
            return []
        when = _when(time, self.speed)
        if time == self.time:
            return [f"The tension is highest {self.moment}, at {when}, on the centre line."]
        return [f"The tension is highest at {when}{_place_of_tension(self.run, time)}."]

    def _of_unloading(self) -> list[str]:
        time, cure = (self.values.get(f"{n}_unloading", math.nan) for n in ("time_of", "cure_at"))
        if not (cure < self.needed and time < self.time):
            return []
        when = _when(time, self.speed)
        return [
            f"The load came off at {when}, before the core had cured ({digits(round(cure, 3))})."
        ]

    def _of_the_model(self) -> list[str]:
        """Say what the case itself has made unlike any real press."""
        found = []
        if self.traps_air or (self.is_slab and self.blow != _KEPT):
            found.append(
                "A slab has no edge and lets no air or steam out, so its pressure is higher than "
                'a real board\'s. For a wide board, give shape = "strip" and its width.'
            )
        if self.like and not (self.like.model.air and self.like.model.energy == "conservative"):
            found.append(
                "With no air, or with the paper's energy form, this says nothing of a real board."
            )
        return found

    def _of_the_step(self) -> list[str]:
        sides = self.thickness, self.blow, self.cure if self.knows_cure else _KEPT
        if _IN_DOUBT not in sides or not (self.case and self.case.solver.has_fixed_step):
            return []
        return ["The fixed step's error leaves this open, so take a smaller step."]

    def _of_trim(self) -> list[str]:
        trim = self.values.get("trim_needed", 0)
        if self.cure == _MISSED or not trim > 0:
            return []
        width = with_unit(trim, "m", 2)
        if self._error("trim_needed") > trim:
            return [f"The outer {width} may need trimming, but that is within its error."]
        return [f"The outer {width} are not cured, and need trimming."]

    def _of_earliest_opening(self) -> list[str]:
        earliest = self.values["earliest_opening"]
        is_sound = self.thickness == self.cure == self.blow == _KEPT
        error = np.nan_to_num(self._error("earliest_opening"), posinf=math.inf)
        if not (is_sound and earliest + error < 0.995 * self.time):
            return []
        earliest += error  # The advice must hold wherever the truth lies within the bar.
        if not self.speed > 0:
            return [f"The press could open from {with_unit(earliest, 's')}."]
        place = with_unit(earliest * self.speed, "m", name="distance")
        whole = self.speed * self.time if self.status == "complete" else None
        length = value_at(self.case, "line.length") if self.case else whole
        return [f"It is ready from {place}" + (f" of the press's {length:g} m." if length else ".")]


def ratio_by_the_limit(values: Mapping[str, Any]) -> Any:
    """Return the blow ratio that a fully cured board would have, from a summary or a study's."""
    tension = values.get("peak_tension", np.nan)
    load = np.where(np.isnan(tension), values["exit_gauge_pressure"], tension)
    return load / values["blow_limit"]


def is_judged_by_the_limit(values: Mapping[str, float]) -> bool:
    """Tell whether the blow ratio is simply the highest load over the blow limit."""
    ratio = values["blow_ratio"]
    of_limit = float(ratio_by_the_limit(values))
    is_on_same_side = (ratio > 1) == (of_limit > 1)
    return is_on_same_side and math.isclose(ratio, of_limit, rel_tol=0.01, abs_tol=1e-3)


def exit_of(end: float, opens_at: float, is_on_line: bool, status: str) -> tuple[str, float]:
    """Return the moment at which a board is judged: in words, and its time in s."""
    if opens_at <= end * (1 + 1e-14):
        return "at the exit" if is_on_line else "on opening", opens_at
    return "at the exit" if is_on_line and status == "complete" else "at the end", end


def _last(run: Any, name: str) -> Any:
    return np.ravel(run[name][...])[-1] if name in run else np.nan


def _side(excess: float, error: float) -> int:
    if abs(excess) < error:
        return _IN_DOUBT
    return _MISSED if excess > 0 else _KEPT


def _choose(side: int, *words: str) -> str:
    return words[(_KEPT, _IN_DOUBT, _MISSED).index(side)]


def _when(time: float, speed: float) -> str:
    place = f" ({with_unit(time * speed, 'm', name='distance')})" if speed > 0 else ""
    return with_unit(time, "s") + place


def _place_of_tension(run: Any, time: float) -> str:
    """Return where it is highest at a time, as the end of a sentence."""
    if "step_tension_z" not in run or "step_tension_offset" not in run:
        return ""
    step = np.nanargmin(np.abs(np.asarray(run["step_time"][...]) - time))
    z, offset = (float(run[f"step_tension_{name}"][...][step]) for name in ("z", "offset"))
    if z == offset == 0:
        return ", at the core"
    side = "below" if z < 0 else "above"
    level = f"{1e3 * abs(z):.2g} mm {side} the mid-plane" if z else "on the mid-plane"
    return f", {level} and {f'{1e3 * offset:.0f} mm from' if offset else 'on'} the centre line"

"""The loads on a board, how near they bring it to a blow, and when its press could open."""

import numpy as np

from mol_hotpress.arrays import Array

from .histories import first_reached, last_above, risen_to, without_flashes
from .series import Series, steps_until

#: In Pa. A mat under less than this is unloaded.
_NO_LOAD = 1e4


def press_pressures(run: Series) -> tuple[Array, Array]:
    """Return the times of a run's steps, and the press pressure without any flash at the face."""
    (times, total), (_, stress) = run.series("press_pressure"), run.series("mat_stress")
    gas, closed = total - stress, slice(steps_until(times, run.exit))
    gas[closed] = without_flashes(times[closed], gas[closed], run.last("flash_time"))
    return times, stress + gas


def _highest_pressures(run: Series) -> tuple[Array, Array]:
    covered = (run["step_time"] > run.start) & (run["step_time"] <= run.end)
    times = np.append(run.start, run["step_time"][covered])
    first = run["core_gas_pressure"][run.known][0]
    highest = np.append(first, run["step_highest_gas_pressure"][covered])
    return times, highest - run["ambient_pressure"]


def blow_pressures(run: Series) -> tuple[Array, Array]:
    """Return the times until the exit, and the highest gauge pressure on the centre line."""
    times, pressures = _highest_pressures(run)
    closed = slice(steps_until(times, run.exit))
    return times[closed], without_flashes(times[closed], pressures[closed], run.last("flash_time"))


def _exit_pressure(run: Series) -> float:
    times, pressures = _highest_pressures(run)
    return float(pressures[steps_until(times, run.exit) - 1])


def tensions(run: Series) -> tuple[Array, Array]:
    """Return the times of a run's steps, and the highest tension without any flash.

    At the exit the board is let go, even if the run ends there, and its gas pulls freely.
    """
    (times, tension), (closed, held) = run.series("highest_tension"), blow_pressures(run)
    flashes = np.interp(times, closed, _highest_pressures(run)[1][: len(closed)] - held, right=0.0)
    tension = np.minimum(tension, np.maximum(tension - flashes, 0))
    after = steps_until(times, run.exit)
    return np.insert(times, after, run.exit), np.insert(tension, after, _exit_pressure(run))


def _exit_ratio(run: Series) -> float:
    """Return the blow ratio of the moment at which the board is let go."""
    if not run.has("opening_ratio"):
        return _exit_pressure(run) / run.last("blow_limit")
    times, ratios = run.series("opening_ratio")
    return float(ratios[steps_until(times, run.exit) - 1])


def _blow_ratio(run: Series) -> float:
    """Return the highest tension over the strength.

    Before the peak of the stress, a weak layer that parts is pressed together again. So until then,
    and where the cure is not known, the strength is the blow limit.
    """
    if not run.has("highest_tension"):
        return _exit_ratio(run)
    (times, tension), limit = tensions(run), run.last("blow_limit")
    if not run.has("tension_ratio"):
        return float(tension.max() / limit)
    at_exit = steps_until(run.series("highest_tension")[0], run.exit)
    times, tension = np.delete(times, at_exit), np.delete(tension, at_exit)
    ratios = run.series("tension_ratio")[1].copy()
    with_flashes = run.series("highest_tension")[1]
    is_flash = tension < with_flashes
    ratios[is_flash] *= tension[is_flash] / with_flashes[is_flash]
    steps, stress = run.series("mat_stress")
    ratios = np.where(times < steps[stress.argmax()], tension / limit, ratios)
    return max(float(ratios.max()), _exit_ratio(run))


def _time_to_cure(run: Series) -> float:
    return risen_to(*run.series("core_cure"), run.last("cured_at"))


def ratios_once_cured(run: Series) -> tuple[Array, Array]:
    """Return the times until the exit, and the blow ratio if the press opened at once.

    Before its core has cured, the board counts as if it had. So the history has no jump there.
    """
    times, held = blow_pressures(run)
    ratios = held / run.last("blow_limit")
    if not run.has("opening_ratio"):
        return times, ratios
    with_flashes = _highest_pressures(run)[1][: len(times)]
    is_own = (times > _time_to_cure(run)) & (held == with_flashes)
    return times, np.where(is_own, np.interp(times, *run.series("opening_ratio")), ratios)


def ready_at(run: Series) -> float:
    """Return when the core has cured, and the gap is within 1 % of its target or its narrowest."""
    shut = run.start
    if run.has("gap"):
        times, gaps = run.series("gap")
        shut = risen_to(times, -gaps, -1.01 * max(run.last("target_thickness"), gaps.min()))
    return float(np.max([_time_to_cure(run), shut]))


def of_opening(run: Series) -> dict[str, float]:
    """Return the summary's values of the blow and the cure."""
    values = {
        "blow_limit": run.last("blow_limit"),
        "blow_ratio": _blow_ratio(run),
        "final_gauge_pressure": _highest_pressures(run)[1][-1],
        "exit_gauge_pressure": _exit_pressure(run),
    }
    if run.has("core_cure"):
        earliest = np.max([ready_at(run), last_above(*ratios_once_cured(run), 1.0)])
        values["time_to_cure"] = _time_to_cure(run)
        # The run says nothing of a press that stays shut for longer than it did.
        values["earliest_opening"] = earliest if earliest <= run.exit else np.nan
    return values


def of_unloading(run: Series) -> dict[str, float]:
    """Return the summary's values of the tension and the load."""
    values: dict[str, float] = {}
    if run.has("press_pressure"):  # It peaks at a corner of the gap, where a step ends.
        values["peak_press_pressure"] = press_pressures(run)[1].max()
    if run.has("highest_tension"):
        times, tension = tensions(run)
        values |= {"peak_tension": tension.max(), "time_of_peak_tension": times[tension.argmax()]}
    if run.has("centre_stress"):
        values["time_of_unloading"] = _time_of_unloading(run)
        if run.has("core_cure"):
            cure = run.series("core_cure")
            values["cure_at_unloading"] = np.interp(values["time_of_unloading"], *cure)
    return values


def _time_of_unloading(run: Series) -> float:
    times, stress = run.series("centre_stress")
    if not stress.max() > _NO_LOAD:
        return float(run.exit)
    pressed = slice(stress.argmax(), steps_until(times, run.exit))
    return float(np.fmin(first_reached(times[pressed], stress[pressed], _NO_LOAD, False), run.exit))

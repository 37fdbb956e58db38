"""Random valid boards. A seed gives the same board on every machine."""

from functools import partial
from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.case.schedule import Schedule
from mol_hotpress.errors import already_warned

Tables = dict[str, Any]
Points = list[list[float]]


class _Dice:
    def __init__(self, seed: int) -> None:
        self._random = np.random.default_rng([seed, 2001])

    def between(self, low: float, high: float) -> float:
        return float(f"{self._random.uniform(low, high):.3g}")

    def magnitude(self, low: float, high: float) -> float:
        return float(f"{self.unround(low, high):.3g}")

    def unround(self, low: float, high: float) -> float:
        return float(np.exp(self._random.uniform(np.log(low), np.log(high))))

    def noise(self, deviation: float, count: int) -> Any:
        return self._random.normal(0, deviation, count)

    def one_of(self, *choices: Any) -> Any:
        return choices[self._random.integers(len(choices))]

    def chance(self, share: float) -> bool:
        return bool(self._random.random() < share)


def material_of(seed: int) -> str:
    """Return the material that the surveys give to a seed: half of their boards are of each."""
    return "mdf" if seed % 2 else "paper"


def any_board(seed: int, material: str = "paper") -> hp.Case:
    """Return a board from the whole range that the case file is meant for, on a small mesh."""
    dice = _Dice(seed)
    board = _board(dice, thickness=(0.002, 0.1), density=(200, 1150), moisture=(0, 30))
    board["temperature"] = dice.between(-10, 80)
    duration = float(f"{(20 + 2e6 * board['thickness'] ** 2) * dice.magnitude(0.3, 3):.3g}")
    tables = {
        "board": board,
        "platen": _platen(dice, duration, hottest=260),
        "cycle": {"duration": duration},
        "ambient": {
            "temperature": dice.between(0, 45),
            "relative_humidity": dice.between(1, 100),
            "pressure": dice.between(7e4, 1.05e5),
        },
        "model": {
            "energy": "nigro-storti" if dice.chance(0.12) else "conservative",
            "air": dice.chance(0.88),
            "isotherm": dice.one_of("glass", "tryding"),
            "steam": dice.one_of("paper", "paper", "iapws"),
            "permeability_factor": dice.magnitude(0.1, 100),
            "permeability_anisotropy": dice.magnitude(1, 100),
            "conductivity_factor": dice.magnitude(0.5, 2),
        },
        "mesh": {
            "thickness_elements": round(dice.between(4, 24)),
            "plane_elements": round(dice.between(2, 7 if "length" in board else 14)),
        },
        "solver": {
            "rtol": dice.one_of(1e-3, 1e-4, 1e-5, 1e-6, 1e-7),
            "binding": dice.one_of("auto", "scikit-sundae"),
        },
        "output": {"interval": duration / 20},
    }
    if dice.chance(0.4):
        tables["resin"] = _resin(dice)
    if dice.chance(0.35):
        _close(dice, tables, material)
    if dice.chance(0.3):
        _open_faces(dice, tables)
    if board["shape"] in ("strip", "slab") and dice.chance(0.3):
        speed = min(dice.magnitude(0.02, 1.5), 150 / duration)
        tables["line"] = {"speed": speed, "length": speed * tables["cycle"].pop("duration")}
    return _case(dice, tables, material)


def as_run(seed: int, case: hp.Case) -> hp.Case:
    """Return a board as it is or, for half of those that close, as a real press might start it.

    That is with daylight, or driven by pressure alone. The choice is kept apart from the board's,
    so that a seed still gives the board that earlier releases ran.
    """
    dice, press = _Dice(seed + 10**6), case.press
    if press is None or dice.chance(0.5):
        return case
    (_, loose), *later = press.gap
    changes: Tables = {"press.mat_height": loose}
    if dice.chance(0.6):
        touch, daylight = later[0][0] * dice.unround(0.02, 0.8), loose * dice.unround(1.001, 3)
        touch = min([touch, *(steam.start for steam in case.steam)])
        changes["press.gap"] = [[0, min(daylight, 2.0)], [touch, loose], *later]
    else:
        limit = dice.magnitude(5e5, 8e6)
        changes["press.gap"] = case.board.thickness
        changes["press.pressure_limit"] = dice.one_of(limit, [[0, 0], [later[0][0], limit]])
    with already_warned():
        return case.replace(changes)


def as_unloaded(seed: int, case: hp.Case) -> hp.Case:
    """Return a board as it is or, for half of those that close, one that eases off and vents.

    Its gap is eased, or its limit falls to zero, or both. A third of the gaps are noisy logs.
    """
    dice, press = _Dice(seed + 2 * 10**6), case.press
    if press is None or dice.chance(0.5):
        return case
    end, gap = min(case.cycle.duration, case.cycle.closed_until), Schedule(press.gap)
    start = end * dice.unround(0.65, 0.95)
    stop = start + (end - start) * dice.one_of(1.0, dice.unround(0.01, 1))
    changes: Tables = {"press.springback": True} | ({} if case.resin else {"resin": _resin(dice)})
    if dice.chance(0.5):
        changes["mat.recovery"] = dice.between(0, 1)
        changes["mat.recovery_time"] = dice.magnitude(0.3, 100)
    way = dice.one_of("gap", "limit", "both")
    if way != "limit":
        eased = gap(start) * (1 + dice.unround(0.003, 0.3))
        changes["press.gap"] = points = [*_until(gap, start), [stop, eased]]
        if stop < end and dice.chance(0.3):  # The press breathes, and closes again.
            points.append([(stop + end) / 2, gap(start)])
        gap = Schedule(points)
    if way != "gap":
        limit = Schedule(press.pressure_limit or dice.magnitude(2e6, 8e6))
        tail = [[start + (stop - start) / 10, dice.magnitude(1e5, 5e5)]] * dice.chance(0.5)
        changes["press.pressure_limit"] = [*_until(limit, start), *tail, [stop, 0]]
    if dice.chance(1 / 3):
        times = np.union1d(np.linspace(0, end, dice.one_of(60, 400, 2000)), [press.touches_at])
        noise = dice.noise(case.board.thickness * dice.unround(1e-4, 2e-3), len(times))
        noisy = gap.at(times) + noise * (times > press.touches_at)
        changes["press.gap"] = np.column_stack([times, np.minimum(noisy, 2.0)]).tolist()
    with already_warned():
        return case.replace(changes)


def _until(schedule: Schedule, end: float) -> Points:
    times = np.append(schedule.times[schedule.times < end], end)
    return np.column_stack([times, schedule.at(times)]).tolist()


def usual_board(seed: int, material: str = "paper") -> hp.Case:
    """Return a board such as a mill or a laboratory presses, with no mesh. Most close."""
    dice = _Dice(seed)
    board = _board(dice, thickness=(0.004, 0.06), density=(400, 900), moisture=(4, 14))
    board["temperature"] = dice.between(15, 60)
    duration = float(f"{(30 + 1.2e6 * board['thickness'] ** 2) * dice.magnitude(0.6, 2):.3g}")
    tables = {
        "board": board,
        "platen": _platen(dice, duration, hottest=230),
        "cycle": {"duration": duration},
        "model": {
            "isotherm": dice.one_of("glass", "glass", "tryding"),
            "permeability_factor": dice.magnitude(0.3, 20),
            "permeability_anisotropy": dice.magnitude(5, 100),
        },
        "output": {"interval": duration / 40},
    }
    if dice.chance(0.8):
        tables["resin"] = _resin(dice)
    if dice.chance(0.7):
        _close(dice, tables, material)
    if dice.chance(0.4):
        _open_faces(dice, tables)
    if dice.chance(0.1):
        tables["cycle"]["stop_when"] = {"core_temperature": dice.between(70, 110)}
    return _case(dice, tables, material)


def long_cycle(seed: int, material: str = "paper") -> hp.Case:
    """Return a cycle of two hours to four weeks, whose platens rest and move at unround times."""
    dice = _Dice(seed)
    board = _board(dice, thickness=(0.002, 0.1), density=(300, 1000), moisture=(2, 16))
    board["temperature"] = dice.between(5, 50)
    duration = dice.unround(2 * 3600, 28 * 86400)
    programme = partial(dice.one_of(_staircase, _staircase, _pulses, _noisy_log), dice, duration)
    rests_first = partial(_from_rest, board["temperature"]) if dice.chance(0.5) else list
    sides = ("top", "bottom") if dice.chance(0.15) else ("temperature",)
    tables = {
        "board": board,
        "platen": {side: rests_first(programme()) for side in sides},
        "cycle": {"duration": duration},
        "model": {
            "steam": dice.one_of("paper", "iapws"),
            "permeability_factor": dice.magnitude(0.3, 30),
        },
        "mesh": {
            "thickness_elements": round(dice.between(4, 16)),
            "plane_elements": round(dice.between(2, 4 if "length" in board else 8)),
        },
        "solver": {"rtol": dice.one_of(1e-3, 1e-4, 1e-5, 1e-5, 1e-6, 1e-7)},
        "output": {"interval": duration / 50},
    }
    if dice.chance(0.3):
        tables["platen"]["heat_transfer_coefficient"] = dice.magnitude(50, 5000)
    if dice.chance(0.3):
        tables["resin"] = _resin(dice)
    if dice.chance(0.2):
        _close(dice, tables, material)
    if dice.chance(0.2):
        _open_faces(dice, tables)
    return _case(dice, tables, material)


def _case(dice: _Dice, tables: Tables, material: str) -> hp.Case:
    if material == "mdf":
        tables["model"]["diffusivity_factor"] = dice.magnitude(0.5, 2)
        if dice.chance(0.5):
            tables["model"].pop("permeability_anisotropy", None)
            tables["model"]["permeability_factor"] = dice.magnitude(1 / 3, 3)
        if dice.chance(0.3):
            film = {"mass_transfer_coefficient": dice.magnitude(0.002, 0.1)}
            tables["ambient"] = tables.get("ambient", {}) | film
        if "resin" in tables and dice.chance(0.5):
            tables["resin"]["heat_of_reaction"] = dice.magnitude(3e4, 4e5)
    with already_warned():
        return hp.Case(material=material, **tables)


def _staircase(dice: _Dice, duration: float) -> Points:
    """Return six rests, joined by jumps or by ramps of a millisecond to an hour."""
    points = [[0.0, dice.between(20, 200)]]
    for stair in range(1, 7):
        start = duration * (stair + dice.unround(0.1, 0.6) - 0.5) / 7
        ramp = min(dice.one_of(0.0, 60.0, dice.unround(1e-3, 3600)), duration / 20)
        points += [[start, points[-1][1]], [start + ramp, dice.between(20, 200)]]
    return points


def _pulses(dice: _Dice, duration: float) -> Points:
    """Return up to twelve equal pulses of heat, of a second to an hour."""
    pulses, cold, hot = round(dice.between(3, 12)), dice.between(20, 80), dice.between(120, 220)
    width = min(dice.unround(1, 3600), duration / pulses / 4)
    flank = dice.one_of(0.0, width * dice.unround(1e-3, 0.5))
    shape = ((0, cold), (flank, hot), (flank + width, hot), (2 * flank + width, cold))
    starts = duration * (np.arange(pulses) + dice.unround(0.1, 0.4)) / pulses
    return [[0.0, cold]] + [[start + at, value] for start in starts.tolist() for at, value in shape]


def _noisy_log(dice: _Dice, duration: float) -> Points:
    """Return a staircase as a logger reads it. A short log is too short to be simplified."""
    times = np.linspace(0, duration, dice.one_of(60, 1000, 5000))
    values = np.interp(times, *np.transpose(_staircase(dice, duration)))
    return np.column_stack([times, values + dice.noise(0.3, len(times))]).tolist()


def _from_rest(temperature: float, points: Points) -> Points:
    """Return a programme that first holds the mat's own temperature, so that nothing moves."""
    return [[time, temperature] for time, _ in points[:2]] + points[2:]


def _board(dice: _Dice, **ranges: tuple[float, float]) -> Tables:
    def material() -> Tables:
        moisture = dice.between(*ranges["moisture"])
        return {"dry_density": dice.between(*ranges["density"]), "moisture": moisture}

    shape = dice.one_of("slab", "disc", "disc", "strip", "rectangle")
    sizes = {"slab": (), "disc": ("radius",), "strip": ("width",), "rectangle": ("length", "width")}
    board = {"shape": shape, "thickness": dice.magnitude(*ranges["thickness"])}
    board |= {name: dice.magnitude(0.08, 3) for name in sizes[shape]}
    if dice.chance(0.75):
        return board | material()
    face, core, other = material(), material(), material()
    layers = (face, core, face) if dice.chance(0.5) else (face, core, other)
    shares = zip((0.2, 0.6, 0.2), layers, strict=True)
    return board | {"layers": [{"fraction": share} | layer for share, layer in shares]}


def _platen(dice: _Dice, duration: float, hottest: float) -> Tables:
    def schedule() -> Any:
        hot, cold = dice.between(110, hottest), dice.between(20, 80)
        return dice.one_of(
            hot,
            [[0, 25], [0.1 * duration, hot]],
            [[0, hot], [0.5 * duration, hot], [0.7 * duration, cold]],
            [[0, hot], [0.5 * duration, hot], [0.5 * duration, cold]],
        )

    platen = (
        {"top": schedule(), "bottom": schedule()}
        if dice.chance(0.25)
        else {"temperature": schedule()}
    )
    if dice.chance(0.4):
        platen["heat_transfer_coefficient"] = dice.magnitude(50, 5000)
        if dice.chance(0.4):
            platen["caul"] = {
                "thickness": dice.between(1e-3, 5e-3),
                "temperature": dice.between(20, 180),
            }
    return platen


def _resin(dice: _Dice) -> Tables:
    return {
        "cure_time": dice.magnitude(10, 300),
        "activation_energy": dice.between(4e4, 1.1e5),
        "order": dice.one_of(0.5, 1, 1, 2),
    }


def _close(dice: _Dice, tables: Tables, material: str) -> None:
    board, duration = tables["board"], tables["cycle"]["duration"]
    lightest = min(layer["dry_density"] for layer in board.get("layers", [board]))
    target, closing = board["thickness"], duration * dice.magnitude(0.03, 0.3)
    loose = target * min(dice.between(1.5, 6), lightest / 55)
    if material == "mdf" and dice.chance(0.5):
        loose = min(target * lightest / dice.one_of(15, dice.magnitude(15, 100)), 1.9)
    tables["press"] = {
        "gap": dice.one_of(
            [[0, loose], [closing, target]],
            [
                [0, loose],
                [closing / 2, 1.2 * target],
                [closing, 1.2 * target],
                [2 * closing, target],
            ],
            [
                [0, loose],
                [closing, 0.93 * target],
                [1.5 * closing, 0.93 * target],
                [2 * closing, target],
            ],
        )
    }
    if dice.chance(0.4):
        limit = dice.magnitude(5e5, 8e6)
        tables["press"]["pressure_limit"] = dice.one_of(limit, [[0, limit], [duration, limit / 3]])
    if dice.chance(0.6):
        tables["mat"] = {
            "strength": dice.magnitude(3e6, 3e7),
            "temperature_softening": dice.between(0.005, 0.03),
            "moisture_softening": dice.between(0, 0.15),
            "cure_hardening": dice.between(0, 5),
            "creep_exponent": dice.magnitude(3, 30),
            "modulus": dice.magnitude(2e7, 5e8),
        }


def _open_faces(dice: _Dice, tables: Tables) -> None:
    duration, faces = tables["cycle"]["duration"], ("both", "both", "top", "bottom")
    if dice.chance(0.5):
        tables["vent"] = [{"start": 0, "end": 0.05 * duration, "faces": dice.one_of(*faces)}]
    if dice.chance(0.4):
        steam = {"start": 0.1 * duration, "end": 0.15 * duration, "faces": dice.one_of(*faces)}
        tables["steam"] = [steam | {"pressure": dice.magnitude(1.2e5, 6e5)}]
    if dice.chance(0.5):
        tables["cycle"]["opens_at"] = 0.8 * duration

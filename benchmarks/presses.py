"""What closing, the line, steam and users' laws and physics cost."""

import math
from functools import partial
from pathlib import Path

import numpy as np

import mol_hotpress as hp
from mol_hotpress.physics import mat, sorption

from .contenders import ours, scipy_bdf
from .jobs import PHYSICS
from .measuring import header, on_mesh, row, side_by_side
from .speed import begin, race

_REFERENCE = Path(__file__).parents[1] / "tests" / "reference"
_RESIN = {"cure_time": 60, "activation_energy": 70e3}
_COMPARED = (
    "humphrey_air",
    "thick_cooled",
    "closing_cycle",
    "continuous_line",
    "long_cycle",
    "three_layer_mat",
    "preheated_mat",
    "steam_board",
)
_UNLOADED = ("closing_cycle", "continuous_line", "logged_panel", "steam_board")
_FALLING_LIMIT = [[0, 5e6], [160, 5e6], [163, 3e5], [185, 0]]


def _reference(name: str, elements: int) -> hp.Case:
    return on_mesh(str(_REFERENCE / f"{name}.toml"), elements)


def closing() -> None:
    """Print the cost of each kind of press, and race SciPy on the one that closes."""
    header("Mesh", "Closed (s)", "Closing over closed", "Line over closing", "Steam over closing")
    times = {}
    for elements in (20, 40):
        closes = _reference("closing_panel", elements)
        cases = {
            "closed": closes.replace({"press": None, "mat": None}),
            "closing": closes,
            "line": _reference("belt_press", elements),
            "steam": _reference("steam_injection", elements),
        }
        found = times[elements] = side_by_side(
            {name: partial(hp.simulate, case) for name, case in cases.items()}, 3
        )
        ratios = (found[name] / found["closing"] for name in ("line", "steam"))
        row(
            f"{elements} × {elements}", found["closed"], found["closing"] / found["closed"], *ratios
        )
    for name in ("closed", "closing"):
        exponent = math.log(times[40][name] / times[20][name], (41 / 21) ** 2)
        print(f"\nThe {name} run's time grows as the nodes to the power {exponent:.2f}.")
    case = _reference("closing_panel", 20)
    begin("closing_panel, 20 × 20")
    both = {"ours": ours(case), "SciPy BDF, our Jacobian": scipy_bdf(case, True)}
    race(case, both, rounds=3, scipy_near=10**-5)


def unloading() -> None:
    """Print the cost of springback, against the same press without it."""
    eased = _reference("eased_panel", 20)
    let_off = {"press.gap": eased.press.gap[:5], "press.pressure_limit": _FALLING_LIMIT}
    cases = {"`eased_panel`": eased, "The same, with a falling limit": eased.replace(let_off)}
    cases |= {f"`{name}`": on_mesh(name, 20) for name in _UNLOADED}
    header("Case, 20 × 20", "Without (s)", "Steps", "With springback (s)", "Steps", "Ratio")
    for name, case in cases.items():
        both = {on: case.replace({"press.springback": on}) for on in (False, True)}
        calls = {on: partial(hp.simulate, each) for on, each in both.items()}
        steps = [call().attrs["steps"] for call in calls.values()]
        plain, springs = side_by_side(calls, 7).values()
        row(name, plain, steps[0], springs, steps[1], springs / plain)


def tests() -> None:
    """Print the cost of a fit to 40 boards' tests, against running those pressings once."""
    table = _REFERENCE.parents[1] / "configs" / "synthetic_tests.csv"
    rows = np.loadtxt(table, delimiter=",", skiprows=2)
    free = [
        f"product.{n}{end}" for n in ("bond", "modulus", "strength") for end in ("", "_exponent")
    ]
    header("`continuous_line`", "40 runs (s)", "The fit (s)", "Ratio")
    line = hp.load_case("continuous_line", {"product.sanding": 4e-4})
    small = {"mesh": {"thickness_elements": 12, "plane_elements": 4}}
    for name, case in {"With its tolerance": line, "On 12 × 4": line.replace(small)}.items():
        changes = [{"board.dry_density": each[1], "line.speed": each[2] / 60} for each in rows]
        calls = {
            "runs": lambda case=case, changes=changes: [
                hp.simulate(case.replace(c)) for c in changes
            ],
            "fit": partial(hp.fit, case, None, free, tests=table, workers=1),
        }
        once, fitted = side_by_side(calls, 1).values()
        row(name, once, fitted, fitted / once)


def laws() -> None:
    """Print the cost of Python functions that equal the built-in laws, with making the case."""
    case = on_mesh("humphrey_air", 20)
    functions = {
        "model.permeability": lambda density: mat.permeability(mat.PERMEABILITY, density),
        "model.conductivity": lambda density: mat.conductivity(mat.CONDUCTIVITY, density),
        "model.isotherm": sorption.glass,
    }
    calls = {
        name: lambda changes=changes: hp.simulate(case.replace(changes)).temperature
        for name, changes in {"built-in": {}, "functions": functions}.items()
    }
    difference = np.abs(calls["functions"]() - calls["built-in"]()).max().item()
    times = side_by_side(calls, 15)
    header("Ratio", "Largest difference (K)")
    row(times["functions"] / times["built-in"], difference)


def materials() -> None:
    """Print what the laws of real MDF cost, against the paper's on the same mesh."""
    header("Case, 20 × 20", "Paper's laws (s)", "Steps", "`mdf` (s)", "Steps", "Ratio")
    for name in _COMPARED:
        case = hp.load_case(name, {"mesh": {"thickness_elements": 20, "plane_elements": 20}})
        calls = {m: partial(hp.simulate, case.replace({"material": m})) for m in ("paper", "mdf")}
        steps = [call().attrs["steps"] for call in calls.values()]
        paper, mdf = side_by_side(calls, 3).values()
        row(f"`{name}`", paper, steps[0], mdf, steps[1], mdf / paper)


def physics() -> None:
    """Print what a user's field, source and tracer cost, over the run without them."""
    pieces = {name.capitalize(): [piece] for name, piece in PHYSICS.items()}
    pieces["All three"] = list(PHYSICS.values())
    header("Case, 24 × 12", "Plain (s)", *pieces, "Steps with the tracer over those without")
    mesh = {"mesh": {"thickness_elements": 24, "plane_elements": 12}}
    for name, repeats in {"humphrey_air": 9, "closing_cycle": 3, "continuous_line": 3}.items():
        case = hp.load_case(name, mesh)
        case = case.replace({} if case.resin else {"resin": _RESIN})
        calls = {
            title: partial(hp.simulate, case, physics=own)
            for title, own in ({"Plain": []} | pieces).items()
        }
        steps = {title: call().attrs["steps"] for title, call in calls.items()}
        plain, *others = side_by_side(calls, repeats).values()
        row(
            f"`{name}`", plain, *(each / plain for each in others), steps["Tracer"] / steps["Plain"]
        )

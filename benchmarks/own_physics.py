"""Users' physics on random boards: that it finishes, in how many steps, and how accurately."""

from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.errors import already_warned
from mol_hotpress.model.fem.laws import Laws
from mol_hotpress.physics import gas

from .boards import any_board, as_run, long_cycle, material_of
from .measuring import header, row
from .surveys import in_parallel

SEEDS = range(5200, 5400)
#: One seed in this many gives a long cycle. It is odd, to reach both materials.
_LONG = 7


def twin_of_the_air(case: hp.Case) -> hp.Tracer:
    """Return a tracer that must equal the air."""
    room = gas.air_density(Laws(case).ambient_air, case.ambient.temperature)
    return hp.Tracer("twin", start=lambda s: s.air_density, ambient=room, scale=0.3)


def _coupled(case: hp.Case) -> list[Any]:
    """Return a stiff field, a pulse of heat that reads it, and a fume that a second field frees."""
    pulse = case.cycle.duration / 3.7

    def heat(s: Any) -> Any:  # Enough for about 10 K, and less as the mat gets hot.
        return 2e4 * s.dry_density / pulse * (s.time < pulse) * np.clip(2 - s.lag / 100, 0, 1)

    def release(s: Any) -> Any:
        return s.bound / pulse * np.exp((np.minimum(s.temperature, 200) - 100) / 30)

    return [
        hp.Field("lag", lambda s: 100 * (s.temperature - s.lag), scale=100),
        hp.Source(heat=heat),
        hp.Field("bound", lambda s: -release(s), start=1e-4, scale=1e-4),
        hp.Tracer("fume", source=lambda s: release(s) * s.dry_density, scale=1e-2),
    ]


def try_on(seed: int) -> dict[str, Any]:
    """Run a seed's board plain, with the twin of its air, and with coupled physics."""
    make = any_board if seed % _LONG else long_cycle
    with already_warned():
        case = as_run(seed, make(seed, material_of(seed)))
        case = case.replace({"model.air": True, "model.energy": "conservative"})
        found = {"seed": seed, "rtol": case.solver.rtol}
        try:
            plain, traced, coupled = (
                hp.simulate(case, physics=own)
                for own in ([], [twin_of_the_air(case)], _coupled(case))
            )
        except hp.SolverError as error:
            return found | {"failure": str(error)}
    return found | {
        "rescues": traced.attrs["rescues"] + coupled.attrs["rescues"],
        "steps": traced.attrs["steps"] / plain.attrs["steps"],
        "twin": (abs(traced.twin - traced.air_density).max() / traced.air_density.max()).item(),
        "water": abs(coupled.water_balance_error).max().item(),
        "energy": abs(coupled.energy_balance_error).max().item(),
    }


def survey() -> None:
    """Print how users' physics fares on boards from the whole range, and on long cycles."""
    runs = in_parallel(try_on, SEEDS)
    header(
        "rtol",
        "Count",
        "Failed",
        "Rescued",
        "Steps with the twin over without, median",
        "Most",
        "Twin from the air, over the most air",
        "Water",
        "Energy",
    )
    for rtol in sorted({run["rtol"] for run in runs}, reverse=True):
        some = [run for run in runs if run["rtol"] == rtol]
        done = [run for run in some if "failure" not in run]
        rescues, steps, *errors = (
            np.array([run[name] for run in done])
            for name in ("rescues", "steps", "twin", "water", "energy")
        )
        counts = len(some), len(some) - len(done), np.count_nonzero(rescues)
        row(rtol, *counts, np.median(steps), steps.max(), *(each.max() for each in errors))
    for run in runs:
        if "failure" in run:
            print(f"\nSeed {run['seed']}: {run['failure']}")

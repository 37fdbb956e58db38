"""A user's name wins in its own result, and changes nothing else there."""

import numpy as np
import pytest
import xarray as xr
from support import BELT, LET_OFF, STEAM, UNLOADING, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.results.variables import _TABLE, RESERVED

PRESS = LET_OFF | BELT | {"steam": [STEAM], "product.bond": 8e5, "mesh.plane_elements": 2}
FREE = [
    name
    for name in _TABLE
    if name not in RESERVED and not name.startswith("step_") and not name.endswith("_error")
]
#: The last has the histories ``core_density`` and ``mean_density``.
GROUPS = [*(FREE[first::6] for first in range(6)), ["density", "Gap", "state", "water_balance"]]
pytestmark = pytest.mark.filterwarnings("ignore:The platen.*is too cold")


def fields(names, prefix=""):
    return [hp.Field(prefix + name, lambda s: 2.0, units="cd", scale=100) for name in names]


def assert_alike(mine, plain):
    """The two have the same fields, but those of `plain` take no built-in name."""
    wanted = plain.hotpress.summary()
    names = [name for name in wanted if "_my_" not in name]
    xr.testing.assert_identical(mine.hotpress.summary()[names], wanted[names])
    assert mine.hotpress.verdict() == plain.hotpress.verdict()


@pytest.mark.repeats
@pytest.mark.parametrize("names", GROUPS)
def test_the_summary_the_verdict_and_the_report_stay_as_they_are(names, tmp_path):
    mine = hp.simulate(disc(PRESS), tmp_path / "a.zarr", physics=fields(names))
    plain = hp.simulate(disc(PRESS), physics=fields(names, "my_"))
    for name in names:
        assert max_difference(mine[name] - 2 * mine.time, 0) < 1e-6
        assert mine.hotpress.probe(name, z=0.001).attrs["units"] == "cd"
        if name in plain and plain[name].ndim:
            assert mine[f"builtin_{name}"].variable.identical(plain[name].variable)
    assert_alike(mine, plain)
    for joined in (hp.combine([mine, mine]), xr.concat([mine, mine], "run", data_vars="all")):
        assert joined.isel(run=1).hotpress.verdict() == plain.hotpress.verdict()
    assert hp.write_report([mine, mine], tmp_path / "both.html").exists()
    assert hp.resume(tmp_path / "a.zarr", 190, physics=fields(names)).end_time == 190


@pytest.mark.slow
@pytest.mark.parametrize("names", GROUPS)
@pytest.mark.parametrize(
    "bars", [{"mesh": {"tolerance": 3}}, {"solver.method": "bdf2", "solver.step": 0.25}]
)
@pytest.mark.parametrize("changes", [{}, UNLOADING])
def test_the_error_bars_stay_as_they_are(names, bars, changes):
    case = slab(changes | bars)
    assert_alike(*(hp.simulate(case, physics=fields(names, each)) for each in ("", "my_")))


@pytest.mark.slow
@pytest.mark.parametrize("names", GROUPS)
def test_the_studies_stay_as_they_are(names, tmp_path):
    case, options = slab(UNLOADING), {"physics": fields(names), "workers": 1}
    plain = hp.simulate(case).hotpress.summary()
    sweep = hp.sweep(case, {"board.moisture": [10, 11]}, fields=True, **options)
    assert max_difference(sweep[names[0]] - 2 * sweep.time, 0) < 1e-6
    assert "the board" in sweep.isel(board_moisture=0).hotpress.verdict()
    limits = {"core_density": (100, None), "blow_ratio": (None, 100)}
    sample = hp.uncertainty(case, {"board.moisture": (9, 11)}, limits=limits, samples=4, **options)
    assert sample.chance_within_limits == 1
    assert np.median(sample.blow_ratio) == pytest.approx(plain.blow_ratio.item(), rel=0.2)
    search = hp.optimize(case, {"board.moisture": (9, 10)}, maximize="core_density", **options)
    for study in (sweep, sample, search):
        assert hp.write_report(study, tmp_path / "study.html").exists()
    run = hp.simulate(case, physics=fields(names))
    assert hp.write_report(run, tmp_path / "run.html").exists()

"""Water that condenses on a cooled platen spreads."""

import numpy as np
import pytest
from support import ROOT, assert_balanced, max_difference, slab

import mol_hotpress as hp

WET = ROOT / "tests/reference/wet_cooled.toml"


def highest(changes):
    ds = hp.simulate(hp.load_case(WET, changes))
    assert_balanced(ds)
    return ds.moisture_content.max().item()


def test_the_highest_moisture_converges_with_the_mesh():
    changes = np.abs(np.diff([highest({"mesh.thickness_elements": n}) for n in (20, 40, 80)]))
    assert changes[1] < 0.4 * changes[0]


def test_without_it_water_fills_the_pores_and_the_run_says_so():
    with pytest.warns(hp.HotpressWarning, match="pores"):
        assert highest({"model.liquid_diffusivity": 0}) > 300


def test_it_changes_nothing_below_fibre_saturation(slab_run):
    without = hp.simulate(slab({"model.liquid_diffusivity": 0}))
    assert max_difference(without.temperature, slab_run.temperature) < 1e-9

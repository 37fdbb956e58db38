"""No value of the summary comes from a flash of steam that the mesh cannot resolve."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import FAULTS, RESIN, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.results.histories import without_flashes

pytestmark = pytest.mark.filterwarnings("ignore::mol_hotpress.HotpressWarning")
TIGHT_AND_COARSE = {
    "model.permeability_factor": 0.01,
    "mesh.thickness_elements": 24,
    "mesh.plane_elements": 4,
}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"platen.temperature": [[0, 77], [1e-6, 204]]},
        {"platen.temperature": [[2, 77], [2, 204]]},
        {"cycle.opens_at": 70},
    ],
    ids=["at the start", "steep ramp", "later jump", "opened later"],
)
def test_a_light_mat_whose_face_is_heated_at_once(changes):
    ds = hp.simulate(hp.load_case(FAULTS / "light_mat.toml", TIGHT_AND_COARSE | changes))
    assert ds.step_press_pressure.max() > 0.8e6
    lasting = ds.step_press_pressure.where(ds.step_time > 3).max().item()
    assert ds.hotpress.summary().peak_press_pressure.item() == pytest.approx(lasting, rel=1e-12)
    earlier_release = ds.drop_vars("flash_time").hotpress.summary()
    assert earlier_release.peak_press_pressure.item() == pytest.approx(lasting, rel=1e-12)
    assert hp.figures.press_diagram(ds).figure.axes[1].get_ylim()[1] < 0.4


def test_a_flash_does_not_put_off_the_opening():
    changes = {
        "platen.temperature": [[0, 90], [600, 90], [600, 150]],
        "cycle.duration": 605,
        "resin": RESIN,
        "model.permeability_factor": 30,
        "mesh.thickness_elements": 40,
    }
    ds = hp.simulate(slab(changes))
    summary = ds.hotpress.summary()
    assert ds.step_highest_gas_pressure.max() > ds.ambient_pressure + 2 * ds.blow_limit
    assert summary.earliest_opening == summary.time_to_cure < 600


@given(
    st.lists(st.floats(0.01, 3), min_size=2, max_size=40), st.floats(0.1, 10), st.integers(0, 40)
)
def test_slopes_valleys_and_gradual_peaks_stay(steps, span, lowest):
    times = np.cumsum(steps)
    valley = np.abs(times - times[min(lowest, len(times) - 1)])
    kept = times >= times[0] + span  # A fall at the very start may be the end of a flash.
    assert max_difference(without_flashes(times, valley, span) * kept, valley * kept) < 1e-12
    assert max_difference(without_flashes(times, times, span), times) < 1e-12
    assert max_difference(without_flashes(times, -valley, span), -valley) < 1e-12

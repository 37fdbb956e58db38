"""What a search starts from, and what it leaves."""

import pytest
from pytest import approx
from support import FAULTS

import mol_hotpress as hp

SEARCH = {"minimize": "platen.temperature", "limits": {"time_to_100": (None, 120)}, "workers": 1}
FREE = {"platen.temperature": (140, 220)}


@pytest.mark.slow
def test_the_nominal_panel_is_at_the_centre_of_the_distribution():
    vary = {"board.temperature": "45+-2"}
    best = hp.optimize(FAULTS / "archive_slab.toml", FREE, vary=vary, confidence=0.8, **SEARCH)
    assert best.hotpress.case.board.temperature == 45
    assert best.nominal_objective.item() == approx(172.1, abs=0.2)
    assert 2.5 < best.margin_cost.item() < 4.5
    assert best.time_to_100.item() < 120


def test_a_case_that_cannot_be_written_costs_no_result(tmp_path):
    def block(done, total):
        (tmp_path / "best.toml").mkdir(exist_ok=True)

    with pytest.warns(hp.HotpressWarning, match=r"best\.toml was not written"):
        best = hp.optimize(
            FAULTS / "dotted.toml", FREE, store=tmp_path / "best.zarr", progress=block, **SEARCH
        )
    assert (
        best.attrs["status"] == hp.open_result(tmp_path / "best.zarr").attrs["status"] == "complete"
    )

"""The solver in ``reference/`` gives the expected values, and knows nothing of the package."""

import pytest
from support import ROOT, python

from reference.__main__ import ALLOWED, CASES, FOLDER, differences


@pytest.mark.parametrize(
    "name", ["sealed_slab", pytest.param("wet_cooled", marks=pytest.mark.slow)]
)
def test_it_gives_the_expected_values(name):
    assert max(differences(name).values()) < ALLOWED


def test_a_coarser_mesh_would_not(monkeypatch):
    monkeypatch.setitem(CASES, "sealed_slab", (CASES["sealed_slab"][0], 4))
    assert max(differences("sealed_slab").values()) > ALLOWED


def test_it_has_every_case_and_does_not_import_the_package():
    assert {path.name.partition(".")[0] for path in FOLDER.glob("*.json")} == set(CASES)
    code = "import sys, reference.__main__; print('mol_hotpress' in sys.modules)"
    assert python(code, cwd=ROOT) == "False\n"

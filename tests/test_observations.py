"""The model follows, and misses, the published observations that the manual says it does."""

import pytest
from support import ROOT

from scripts.observations import MATERIALS, OBSERVATIONS, Press

PAGE = (ROOT / "docs/observations.md").read_text("utf-8").splitlines()


@pytest.mark.parametrize("material", [pytest.param("paper", marks=pytest.mark.slow), "mdf"])
@pytest.mark.parametrize(
    ("words", "check"), [pytest.param(w, f, id=f.__name__) for w, _, f in OBSERVATIONS]
)
def test_the_verdict_stands(words, check, material):
    (row,) = (line for line in PAGE if line.startswith(f"| {words[:-1]} |"))
    cell = row.split(" | ")[2 + MATERIALS.index(material)]
    assert cell.startswith(f"**{check(Press(material)).verdict}.**")

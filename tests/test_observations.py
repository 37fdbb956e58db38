"""The model follows, and misses, the published observations that the manual says it does."""

import pytest
from support import ROOT

from scripts.observations import OBSERVATIONS

PAGE = (ROOT / "docs/observations.md").read_text("utf-8").splitlines()


@pytest.mark.parametrize(
    ("words", "check"), [pytest.param(w, f, id=f.__name__) for w, _, f in OBSERVATIONS]
)
def test_the_verdict_stands(words, check):
    (row,) = (line for line in PAGE if line.startswith(f"| {words[:-1]} |"))
    assert row.endswith(f"| {check().verdict} |")

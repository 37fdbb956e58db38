import sys

import pytest

from benchmarks.measuring import in_new_process


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="It reads /proc.")
def test_a_new_process_reports_the_memory_that_a_statement_takes():
    cost = in_new_process("kept = {0: b'x' * given}", 200_000_000)
    assert cost.added == pytest.approx(200, rel=0.1)

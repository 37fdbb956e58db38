"""A recorded program does what its function would, and recording is only a speed-up."""

import gc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import xarray as xr
from support import CLOSING, EVERYTHING, disc, rectangle, slab

import mol_hotpress as hp
from mol_hotpress.jit import programs
from mol_hotpress.jit.compilation import kernel
from mol_hotpress.jit.programs import Program, call, call_if, cell, cell_of, recordable, registers


@kernel
def accumulate(amount, memory, table):
    table[1, 0] += amount
    memory.calls += 1
    memory.is_even = memory.calls % 2 == 0


def test_a_program_reads_its_cells_at_each_run_and_keeps_its_arrays_alive():
    amount, memory, seen = cell(0.0), registers(calls=0, is_even=False), []

    @recordable
    def work(amount):
        accumulate(amount, memory, table := np.zeros((2, 3)))
        call_if(cell_of(memory, "is_even"), lambda *given: seen.append(given), amount)
        call(lambda: seen.append(table[1, 0]))

    program = Program(work, amount)
    assert memory.calls == 0
    gc.collect()
    for amount[()] in (1.0, 10.0, 100.0):
        program()
    assert seen == [1, (10.0,), 11, 111]
    assert type(seen[1][0]) is float


def test_an_exception_ends_a_program_and_comes_out_as_itself():
    error, memory = KeyError("mine"), registers(calls=0, is_even=True)

    def fail():
        raise error

    @recordable
    def work():
        call_if(cell_of(memory, "is_even"), fail)
        accumulate(1.0, memory, np.zeros((2, 3)))

    with pytest.raises(KeyError) as caught:
        Program(work)()
    assert caught.value is error
    assert memory.calls == 0


@pytest.mark.parametrize("amount", [cell(1), np.zeros(2)])
def test_a_program_refuses_what_a_kernel_would_misread(amount):
    arguments = registers(calls=0, is_even=False), np.zeros((2, 3))
    accumulate(1.0, *arguments)
    with pytest.raises(TypeError, match="accumulate"):
        Program(recordable(lambda: accumulate(amount, *arguments)))


def without_timing(ds):
    return ds.assign_attrs(wall_time=0)


@pytest.mark.filterwarnings("ignore::mol_hotpress.errors.HotpressWarning")
@pytest.mark.parametrize(
    "case",
    [
        disc(EVERYTHING),
        slab(CLOSING | {"press.mat_height": 0.05, "vent": [{"start": 30, "end": 40}]}),
        rectangle({"mesh.quadrature": "gauss", "cycle.duration": 30}),
    ],
)
def test_a_run_is_the_same_to_the_bit_if_nothing_is_recorded(case, monkeypatch):
    physics = hp.Source(heat=lambda s: 1e3 * s.temperature)
    recorded = hp.simulate(case, physics=physics)
    monkeypatch.setattr(programs, "is_recordable", lambda f: f.__name__ in ("call", "_attempt"))
    plain = hp.simulate(case, physics=physics)
    xr.testing.assert_identical(without_timing(recorded), without_timing(plain))


@pytest.mark.filterwarnings("ignore::mol_hotpress.errors.HotpressWarning")
def test_only_a_users_own_physics_calls_python_within_a_step(monkeypatch):
    calls, later = [], programs._later

    def noting(function, arguments):
        return lambda: (calls.append(function.__name__), later(function, arguments)())

    monkeypatch.setattr(programs, "_later", noting)
    assert hp.simulate(disc(EVERYTHING)).attrs["steps"] > 500
    assert calls == []
    hp.simulate(slab(), physics=hp.Source(heat=lambda s: 1e3))
    assert "add_sources" in calls


def test_runs_in_threads_do_not_disturb_each_other(binding):
    cases = [disc(CLOSING | {"board.moisture": m, "solver.binding": binding}) for m in range(5, 11)]
    with ThreadPoolExecutor(3) as pool:
        for case, ds in zip(cases, list(pool.map(hp.simulate, cases)), strict=True):
            xr.testing.assert_identical(without_timing(ds), without_timing(hp.simulate(case)))

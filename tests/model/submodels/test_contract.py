"""What the author of a submodel can rely on."""

from types import SimpleNamespace

import numpy as np
import pytest
from support import CLOSING, EVERYTHING, METHODS, RESIN, assert_balanced, disc, max_difference, slab

import mol_hotpress as hp
from mol_hotpress.model import submodels, system
from mol_hotpress.model.fem.snapshot import Snapshot
from mol_hotpress.model.submodels import Submodel
from mol_hotpress.model.submodels.closing import Closing
from mol_hotpress.model.submodels.cure import Cure
from mol_hotpress.model.submodels.outputs import Output
from mol_hotpress.model.submodels.users import UsersPhysics
from mol_hotpress.model.system import Discretization
from mol_hotpress.results.frames import Frame, Observer
from mol_hotpress.solvers import problem


@pytest.mark.filterwarnings("ignore::mol_hotpress.errors.HotpressWarning")
def test_the_order_of_the_submodels_changes_no_rate(monkeypatch):
    def rates():
        own = hp.discretize(disc(EVERYTHING), physics=hp.Source(heat=lambda s: 1e5))
        return own.fields(0, own.initial_state + 1e-6 * own.rhs(35, own.initial_state))

    usual = rates()
    monkeypatch.setattr(system, "SUBMODELS", submodels.SUBMODELS[::-1])
    for name, values in rates().items():
        assert max_difference(values, usual[name]) < 1e-12 * max_difference(values, 0) + 1e-300, (
            name
        )


@pytest.mark.repeats
@pytest.mark.parametrize("method", ["cvode", "bdf2"])
@pytest.mark.parametrize("kinds", [[Cure], [UsersPhysics], [Cure, Closing, UsersPhysics]])
def test_a_solve_by_hand_is_only_a_speed_up(kinds, method, monkeypatch):
    fume = hp.Tracer("fume", source=lambda s: 1e-4 * s.cure)
    changes = CLOSING | METHODS[method] | {"resin": RESIN, "solver.method": method}
    case = slab(changes | {"cycle.duration": 80, "mesh.thickness_elements": 5})
    by_hand = hp.simulate(case, physics=fume)
    choose = problem.choose_solvers

    def without_them(own, tally):
        others = [each for each in own.submodels if type(each) not in kinds]
        return choose(SimpleNamespace(**vars(own) | {"submodels": others}), tally)

    monkeypatch.setattr(problem, "choose_solvers", without_them)
    general = hp.simulate(case, physics=fume)
    for name in ("cure", "fume", "dry_density", "temperature"):
        assert max_difference(general[name], by_hand[name]) < 1e-3 * by_hand[name].max(), name
    assert general.attrs["steps"] < 1.5 * by_hand.attrs["steps"]


class Lamp(Submodel):
    outputs = {"lamp_heat": Output("J m-2", "Heat of the lamp", "total")}  # noqa: RUF012

    def __init__(self, balances):
        super().__init__(balances)
        self._account = balances.open_account("lamp_heat")

    def add_inflows(self, time):
        self._account.amounts[:] = 300 * self.balances.nodes.solid


def test_a_new_source_is_in_the_balance_and_reaches_a_held_face(add_submodel):
    add_submodel(Lamp)
    ds = hp.simulate(disc())
    assert max_difference(ds.lamp_heat, 300 * ds.dry_mass * ds.time) < 1e-6
    assert_balanced(ds)


def declaring(*declarations, **members):
    def __init__(self, balances):
        Submodel.__init__(self, balances)
        for declare in declarations:
            declare(self, balances.unknowns)

    return type("Faulty", (Submodel,), {"__init__": __init__} | members)


def lists_a_solve(self, unknowns):
    self.solves = [unknowns.declare("bond", 1.0)]
    self.solves[0].depends_on(self.solves[0], [(0,)])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: declaring(lambda _, u: u.declare("temperature", 1.0)), "declared twice"),
        (lambda: declaring(lambda _, u: u.declare("bond", 0.0)), "positive scale"),
        (lambda: declaring(lambda _, u: u.declare("bond", 1.0, kind="nodes")), "has the kind"),
        (lambda: declaring(lambda _, u: u.declare("bond", 1.0)), "what its rate depends on"),
        (lambda: declaring(lambda _, u: [u.declare(f"u{i}", 1.0) for i in range(30)]), "no room"),
        (lambda: declaring(needs=("resin",)), r"Faulty needs a \[resin\] table"),
        (lambda: declaring(lists_a_solve), "no solve_step"),
        (lambda: declaring(add_terms=lambda self, time: None), "add_terms is not a hook"),
        (lambda: declaring(observe=lambda self, frames: {"bond": frames.times}), "none declares"),
    ],
)
def test_a_wrong_declaration_fails_before_the_first_step(make, words, add_submodel):
    steps = []
    with pytest.raises((TypeError, ValueError, hp.InputError), match=words):
        add_submodel(make())
        hp.simulate(slab(), progress=lambda *_: steps.append(1))
    assert not steps


def arrays_in(thing, seen):
    """Yield every array that the package's objects hold, however deep."""
    if isinstance(thing, np.ndarray | float):
        yield np.array(thing)
    elif id(thing) not in seen:
        seen.add(id(thing))
        is_ours = type(thing).__module__.startswith("mol_hotpress") and hasattr(thing, "__dict__")
        inside = (
            vars(thing).values() if is_ours else thing if isinstance(thing, list | tuple) else ()
        )
        for each in list(inside):
            yield from arrays_in(each, seen)


@pytest.mark.filterwarnings("ignore::mol_hotpress.errors.HotpressWarning")
def test_observing_changes_nothing():
    own = Discretization(disc(EVERYTHING), totals=True)
    observer, state = Observer(own), own.initial_state

    def observe(time, state):
        observer.frames([Frame(time, state, time + 1e-3, state)])
        observer.steps(np.array([time]), state[None])
        for each in own.submodels:
            list(each.review(Snapshot(own.balances, np.array([time]), state[None])))

    observe(1.0, state)  # What is worked out only once is there from now on.
    own.rhs(1.0, state)
    before = list(arrays_in(own, set()))
    observe(90.0, 0.97 * state)
    for old, new in zip(before, arrays_in(own, set()), strict=True):
        np.testing.assert_array_equal(old, new)


def test_a_run_stops_at_any_history_of_the_core():
    ds = hp.simulate(slab(CLOSING | {"cycle.stop_when": {"core_density": 400}}))
    assert (ds.attrs["status"], ds.core_density[-1].item()) == ("stopped", pytest.approx(400))


@pytest.mark.parametrize("tolerance", [None, 0.5])
def test_a_run_stops_at_a_users_history(tolerance, tmp_path):
    dose = hp.Field("dose", lambda s: 0.5, scale=10)
    case = slab({"cycle.stop_when.mean_dose": 21, "mesh": {"tolerance": tolerance}})
    (path := tmp_path / "case.toml").write_text(case.to_toml())
    ds = hp.simulate(path, tmp_path / "a.zarr", physics=dose)
    assert ds.time[-1].item() == pytest.approx(42)
    assert ds.hotpress.case.cycle.stop_when.targets == {"mean_dose": 21}
    with pytest.raises(hp.InputError, match=r"mean_dose is no history.*mean_dosage\?"):
        hp.simulate(case, physics=hp.Field("dosage", lambda s: 0.5))


@pytest.mark.parametrize(
    ("targets", "words"),
    [
        ({"core_temp": 1}, "unknown key. Did you mean core_temperature"),
        ({"dose": 1}, "unknown key"),
        ({"core_dose": "1 Pa"}, "takes a number"),
    ],
)
def test_a_slip_in_stop_when_is_refused_as_the_case_is_read(targets, words):
    with pytest.raises(hp.InputError, match=words):
        slab({"cycle.stop_when": targets})

"""Run random boards on a released commit and on the working tree, and list what differs."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

import mol_hotpress as hp
from mol_hotpress.errors import already_warned

from .boards import any_board, as_run, as_unloaded, long_cycle, material_of
from .surveys import BINDINGS

ROOT = Path(__file__).parents[1]
#: What these seeds show gets mended, so the surveys take their figures from others.
BOARDS, LONG_CYCLES = range(30_000, 32_000), range(30_000, 30_300)
#: Two right answers can differ by this many times rtol, relative to a history's largest value.
_ALLOWED, _TIGHTEST = 50.0, 1e-6
#: Other steps can make an error this many times as large by chance: on a sensitive board, a tenth
#: more or less rtol does.
_LUCK = 30.0
#: A history that stays under this, such as a cure that never begins, is judged against it.
_LEAST_SIZE = 1.0
#: A release's defaults for a press, where they have changed since.
_FORMER_DEFAULTS = {"20e30ff": {("press", "springback"): False, ("mat", "dry_hardening"): 0.0}}
Outcome = dict[str, Any]


def former_defaults(release: Path, case: hp.Case) -> dict[str, Any]:
    """Return the changes by which the working tree runs a case with the laws of this release."""
    return {
        f"{table}.{key}": value
        for (table, key), value in _FORMER_DEFAULTS.get(release.name[:7], {}).items()
        if case.press and key not in getattr(case, table).model_fields_set
    }


def survey_cases(every: int) -> dict[str, hp.Case]:
    """Return one in `every` of the boards and long cycles, by the call that makes each."""
    cases = {}
    for number, seed in enumerate(BOARDS[::every]):
        material = material_of(number)
        case = as_unloaded(seed, as_run(seed, any_board(seed, material)))
        cases[f"any_board({seed}, {material!r}), as run and unloaded"] = case
    with already_warned():
        for number, seed in enumerate(LONG_CYCLES[::every]):
            binding, material = BINDINGS[number % 2], material_of(number // 2)
            case = as_unloaded(seed, as_run(seed, long_cycle(seed, material)))
            name = f"long_cycle({seed}, {material!r}), as run and unloaded, {binding}"
            cases[name] = case.replace({"solver.binding": binding})
    return cases


def checked_out(commit: str) -> Path:
    """Return a folder with a commit's files. It is kept, and its compiled kernels with it."""
    found = subprocess.run(
        ["git", "rev-parse", "--verify", "--quiet", f"{commit}^{{commit}}"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    if found.returncode:
        sys.exit(f"This clone has no commit {commit}. Fetch it, or give RELEASE=COMMIT.")
    folder = ROOT / ".venv" / "releases" / found.stdout.strip()
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        archive = folder.with_suffix(".zip")
        subprocess.run(["git", "archive", "-o", archive, commit], cwd=ROOT, check=True)
        shutil.unpack_archive(archive, folder)
        archive.unlink()
    return folder


def replay(tree: Path, cases: list[hp.Case]) -> list[Outcome]:
    """Return the outcome of each case with the package in this folder."""
    dumps = (case.model_dump_json(exclude_unset=True) for case in cases)
    lines = "".join(f"{dump}\n" for dump in dumps)
    environment = os.environ | {"PYTHONPATH": str(tree), "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", str(ROOT / "benchmarks" / "replay.py")]
        done = subprocess.run(
            command, input=lines, cwd=folder, env=environment, capture_output=True, text=True
        )
    if done.returncode:
        sys.exit(f"The runs with {tree} broke off:\n{done.stderr[-2000:]}")
    return list(map(json.loads, done.stdout.splitlines()))


def losses(before: Outcome, after: Outcome) -> Iterator[str]:
    """Yield each way in which a run that used to finish fares worse."""
    if "failure" in after:
        yield f"no longer finishes. {after['failure']}"
        return
    if after["rescues"] > before["rescues"]:
        yield f"needs {after['rescues']} rescue(s), where it needed {before['rescues']}"
    if after["steps"] > 2 * before["steps"] + 100:
        yield f"takes {after['steps']} steps, where it took {before['steps']}"


def moves(before: Outcome, after: Outcome, rtol: float, exact: Outcome) -> Iterator[str]:
    """Yield each history that is further from `exact` than rtol, or its earlier error, explains."""
    for name, wanted in exact["histories"].items() if "histories" in after else ():
        old, new = (_distance(each["histories"].get(name, []), wanted) for each in (before, after))
        size = max(np.abs(wanted).max(), _LEAST_SIZE * (name != "thickness"))
        if not new <= max(_ALLOWED * max(rtol, _TIGHTEST) * size, _LUCK * old):
            yield f"has moved: {name} is off by {new:.3g}, and was by {old:.3g}, at rtol {rtol:g}"


def _distance(one: list[float], other: list[float]) -> float:
    return float(np.abs(np.subtract(one, other)).max()) if len(one) == len(other) else np.inf


def _tighter(case: hp.Case) -> hp.Case:
    with already_warned():
        return case.replace({"solver.rtol": max(case.solver.rtol / 100, _TIGHTEST / 100)})


def findings(
    release: Path, cases: dict[str, hp.Case], before: list[Outcome], after: list[Outcome]
) -> list[str]:
    """Return what is lost or has moved.

    Where the two differ, either may be the one that errs. So both run that case again, a
    hundred times tighter, and the release's run is taken as exact.
    """
    found, suspects = [], []
    for (name, case), old, new in zip(cases.items(), before, after, strict=True):
        if "failure" not in old:
            found += [f"{name} {loss}" for loss in losses(old, new)]
            if any(moves(old, new, case.solver.rtol, exact=old)):
                suspects.append((name, case, old, new))
    again = _on_both(release, [_tighter(case) for _, case, _, _ in suspects])
    for (name, case, old, new), exact, tight in zip(suspects, *again, strict=True):
        exact, rtol = old if "failure" in exact else exact, case.solver.rtol
        moved = list(moves(exact, tight, rtol, exact)) or moves(old, new, rtol, exact)
        found += [f"{name} {move}" for move in moved]
    return found


def _on_both(release: Path, cases: list[hp.Case]) -> list[list[Outcome]]:
    with already_warned():
        stated = [case.replace(former_defaults(release, case)) for case in cases]
    with ThreadPoolExecutor() as threads:
        return list(threads.map(replay, (release, ROOT), (cases, stated)))


def main() -> None:
    """Print the findings, and exit with 1 if there are any."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", help="the released commit")
    parser.add_argument("--every", type=int, default=1, help="run only one case in so many")
    arguments = parser.parse_args()
    release, cases = checked_out(arguments.release), survey_cases(arguments.every)
    before, after = _on_both(release, list(cases.values()))
    if all("failure" in each for each in before):
        sys.exit(f"{arguments.release} finishes no case, so nothing is compared: {before[0]}")
    found = findings(release, cases, before, after)
    for title, outcomes in ((arguments.release, before), ("The working tree", after)):
        finished = [each for each in outcomes if "failure" not in each]
        rescued = sum(each["rescues"] > 0 for each in finished)
        print(f"{title} finishes {len(finished)} of {len(cases)} cases, {rescued} with a rescue.")
    print("\n".join(found) or "Nothing is lost, and nothing has moved.")
    sys.exit(bool(found))


if __name__ == "__main__":
    main()

"""Run errands from standard input with whichever `mol_hotpress` is first on the path.

`earlier` runs this file against an old commit too, so it keeps to the public interface. It reads
one errand a line, as JSON, and prints its CPU time and its findings.
"""

import json
import sys
import warnings
from time import process_time
from typing import Any

import mol_hotpress as hp


def run(case: hp.Case) -> dict[str, Any]:
    """Return a run's steps and its core temperatures."""
    ds = hp.simulate(case)
    return {"steps": ds.attrs["steps"], "core": ds.core_temperature.values.tolist()}


def search(case: hp.Case, **arguments: Any) -> dict[str, Any]:
    """Return a search's runs and its best keys."""
    best = hp.optimize(case, workers=1, **arguments)
    keys = dict(zip(best.parameter.values.tolist(), best.value.values.tolist(), strict=True))
    return {"runs": best.attrs["runs"], "keys": keys}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results, sys.stdout = sys.stdout, sys.stderr  # A binding prints its own errors.
    for line in sys.stdin:
        kind, path, changes, arguments = json.loads(line)
        case, began = hp.load_case(path, changes), process_time()
        found = {"run": run, "search": search}[kind](case, **arguments)
        print(json.dumps(found | {"time": process_time() - began}), file=results, flush=True)

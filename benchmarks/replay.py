"""Run cases from standard input with whichever `mol_hotpress` is first on the path.

`regressions` runs this file against an earlier release, so it keeps to the public interface. It
reads one case a line, as JSON, and prints one outcome a line.
"""

import json
import sys
import warnings
from time import perf_counter
from typing import Any

import mol_hotpress as hp

#: A run that takes longer than this, in s, counts as unfinished.
PATIENCE = 300.0
_HISTORIES = (
    "core_temperature",
    "core_moisture_content",
    "core_gas_pressure",
    "core_cure",
    "mean_moisture_content",
    "thickness",
    "core_density",
    "peak_density",
)


def outcome(tables: dict[str, Any]) -> dict[str, Any]:
    """Return a run's histories and work, or why it has none."""
    deadline = perf_counter() + PATIENCE

    def watch(time: float, duration: float) -> None:
        if perf_counter() > deadline:
            raise TimeoutError(f"It reached {time:g} s of {duration:g} in {PATIENCE:g} s.")

    try:
        ds = hp.simulate(hp.Case(**tables), progress=watch)
    except Exception as error:  # Any of them is a finding, and the other cases must still run.
        return {"failure": f"{type(error).__name__}: {error}"}
    histories = {name: ds[name].values.tolist() for name in _HISTORIES if name in ds}
    return {"histories": histories, "steps": ds.attrs["steps"], "rescues": ds.attrs["rescues"]}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results, sys.stdout = sys.stdout, sys.stderr  # A binding prints its own errors.
    for line in sys.stdin:
        print(json.dumps(outcome(json.loads(line))), file=results, flush=True)

"""Run jobs from standard input with whichever `mol_hotpress` is first on the path.

`release` runs this file against an old commit too, so it keeps to the public interface. It reads
one job a line, as JSON, and prints its time, its steps and the core's temperatures,
with any further variables that it names.
"""

import json
import sys
import warnings
from time import perf_counter

import mol_hotpress as hp

PHYSICS = {
    "field": hp.Field(
        "bond", lambda s: 0.05 * (s.cure * 1e3 * s.dry_density - s.bond), scale=1e5, units="Pa"
    ),
    "source": hp.Source(heat=lambda s: 2e4 * s.moisture_content * (s.time < 60)),
    "tracer": hp.Tracer("fume", source=lambda s: 1e-4 * s.cure, scale=1e-3),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    results, sys.stdout = sys.stdout, sys.stderr  # A binding prints its own errors.
    for line in sys.stdin:
        name, changes, pieces, *wanted = json.loads(line)
        case, began = hp.load_case(name, changes), perf_counter()
        ds = hp.simulate(case, physics=[PHYSICS[each] for each in pieces])
        found = {"steps": ds.attrs["steps"], "time": perf_counter() - began}
        found["core"] = ds.core_temperature.values.tolist()
        found |= {field: ds[field].values.tolist() for field in wanted}
        print(json.dumps(found), file=results, flush=True)

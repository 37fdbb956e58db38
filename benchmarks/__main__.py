"""Run the named benchmarks, or all of them, and print Markdown tables."""

import os
import sys

# Before NumPy loads, so that every contender has one thread.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

from mol_hotpress.errors import already_warned, suggest

from . import default_mesh, long_cycles, processes, profile, scaling, speed

BENCHMARKS = {
    "small": speed.small,
    "euler": speed.euler,
    "large": speed.large,
    "band": speed.band,
    "box": speed.box,
    "profile": profile.where_time_goes,
    "growth": scaling.growth,
    "largest": scaling.largest,
    "threads": scaling.threads,
    "command": processes.command,
    "sweep": processes.sweep,
    "streaming": long_cycles.streaming,
    "logs": long_cycles.logs,
    "mesh": default_mesh.survey,
}

if __name__ == "__main__":
    for unknown in set(sys.argv[1:]) - BENCHMARKS.keys():
        sys.exit(f"There is no benchmark {unknown!r}. {suggest(unknown, BENCHMARKS)}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        with already_warned():
            BENCHMARKS[name]()

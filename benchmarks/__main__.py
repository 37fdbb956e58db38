"""Run the named benchmarks, or all but the surveys, and print Markdown tables."""

import os
import sys
from time import perf_counter

# Before NumPy loads, so that every contender has one thread.
os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

from mol_hotpress.errors import already_warned, suggest

from . import (
    casadi_race,
    default_mesh,
    error_bars,
    explorer,
    long_cycles,
    method_survey,
    own_physics,
    presses,
    processes,
    profile,
    release,
    scaling,
    speed,
    stepping,
    surveys,
    tolerance,
)

BENCHMARKS = {
    "small": speed.small,
    "steps": stepping.step_costs,
    "large": speed.large,
    "casadi": casadi_race.race,
    "closing": presses.closing,
    "unloading": presses.unloading,
    "tests": presses.tests,
    "laws": presses.laws,
    "physics": presses.physics,
    "materials": presses.materials,
    "tolerance": tolerance.examples,
    "explorer": explorer.changes,
    "profile": profile.where_time_goes,
    "growth": scaling.growth,
    "command": processes.command,
    "sweep": processes.sweep,
    "streaming": long_cycles.streaming,
    "logs": long_cycles.logs,
    "flushing": long_cycles.flushing,
}
#: These take longer, and run only if they are named.
SURVEYS = {
    "release": release.compare,
    "release-error": release.at_equal_error,
    "release-tolerance": release.tolerances,
    "waits": release.waits,
    "contests": stepping.contests,
    "mesh": default_mesh.survey,
    "survey": surveys.every_board,
    "method-survey": method_survey.survey,
    "physics-survey": own_physics.survey,
    "long-survey": surveys.long_cycles,
    "tolerance-survey": error_bars.survey,
}

if __name__ == "__main__":
    known = BENCHMARKS | SURVEYS
    if unknown := min(set(sys.argv[1:]) - known.keys(), default=None):
        sys.exit(f"There is no benchmark {unknown!r}. {suggest(unknown, known)}")
    for name in sys.argv[1:] or BENCHMARKS:
        print(f"\n## {name}\n", flush=True)
        began = perf_counter()
        with already_warned():
            known[name]()
        print(f"\nThis took {perf_counter() - began:.0f} s.", flush=True)

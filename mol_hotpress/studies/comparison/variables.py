"""The study's own variables."""

from functools import partial

from mol_hotpress.results import variables

describe = partial(
    variables.describe,
    own={
        "run": ("1", "Run"),
        "rtol": ("1", "Relative tolerance"),
        "step": ("s", "Fixed step"),
        "newton_iterations": ("1", "Mean Newton iterations in a step"),
        "observed_order": ("1", "Observed order"),
        "target": ("K", "Largest error in temperature"),
        "extrapolated": ("1", "Whether no run reached the target"),
    },
)

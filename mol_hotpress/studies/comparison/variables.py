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
        "bound": ("1", "Whether the cost is only an upper bound, as the loosest run was enough"),
        "wall_time_spread": ("s", "How far a timing may be from the wall time"),
        "timings": ("1", "Runs whose mean is the wall time"),
        "measure": ("1", "What the error is measured in"),
        "accuracy": ("1", "Which of the two goals"),
        "goal": ("1", "Error at which costs are compared, in K or s"),
        "gain_in_steps": ("1", "Steps, over those of cvode"),
        "gain_in_time": ("1", "Wall time, over that of cvode"),
        "adapting_gain_in_steps": ("1", "Steps, over those of the adaptive twin"),
        "adapting_gain_in_time": ("1", "Wall time, over that of the adaptive twin"),
        "order_gain_in_steps": ("1", "The adaptive twin's steps, over those of cvode"),
        "order_gain_in_time": ("1", "The adaptive twin's wall time, over that of cvode"),
        "step_cost_gain": ("1", "Wall time of a step, over that of one of cvode"),
    },
)

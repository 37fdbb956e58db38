"""Figures. Each takes a dataset and optional matplotlib axes, and returns the axes.

Lengths are drawn in mm, temperatures in °C and pressures in kPa.
"""

from .cycles import balances, press_cycle, step_history
from .profiles import edge_layer, plane_profiles, thickness_profiles
from .sections import cross_section, isotherms, mesh, moisture_surface, plan_view
from .studies import error_history, fit_overlay, mesh_convergence, sweep_chart, work_precision

__all__ = [
    "balances",
    "cross_section",
    "edge_layer",
    "error_history",
    "fit_overlay",
    "isotherms",
    "mesh",
    "mesh_convergence",
    "moisture_surface",
    "plan_view",
    "plane_profiles",
    "press_cycle",
    "step_history",
    "sweep_chart",
    "thickness_profiles",
    "work_precision",
]

from .ui.plots.cycles import (
    balances as balances,
    press_cycle as press_cycle,
    press_diagram as press_diagram,
    step_history as step_history,
)
from .ui.plots.fields import (
    cross_section as cross_section,
    density_profile as density_profile,
    edge_layer as edge_layer,
    isotherms as isotherms,
    line_map as line_map,
    mesh as mesh,
    moisture_surface as moisture_surface,
    plan_view as plan_view,
    plane_profiles as plane_profiles,
    sanded_profile as sanded_profile,
    thickness_profiles as thickness_profiles,
)
from .ui.plots.materials import material_law as material_law
from .ui.studies.comparison import (
    error_history as error_history,
    gain_breakdown as gain_breakdown,
    work_precision as work_precision,
)
from .ui.studies.convergence import mesh_convergence as mesh_convergence
from .ui.studies.fit import fit_overlay as fit_overlay, fit_parity as fit_parity
from .ui.studies.optimization import search_history as search_history, search_map as search_map
from .ui.studies.sweep import sweep_chart as sweep_chart
from .ui.studies.uncertainty import (
    history_band as history_band,
    key_ranking as key_ranking,
    value_histogram as value_histogram,
)

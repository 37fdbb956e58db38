"""The names that a user's field or tracer cannot have."""

import keyword
from collections.abc import Iterable

from mol_hotpress.case.users_physics import Piece, Source
from mol_hotpress.errors import InputError
from mol_hotpress.model.submodels.outputs import headlines_of
from mol_hotpress.model.submodels.users import outputs_for

#: Those that results, studies and keys had when users' physics was released. This list must never
#: grow, or a script would stop working. Any later built-in name gives way to a user's.
_TAKEN = """
air air_density air_lost ambient_heat_transfer_coefficient ambient_mass_transfer_coefficient
ambient_pressure ambient_relative_humidity ambient_temperature blow_limit board_density_profile
board_dry_density board_fiber_density board_layers board_layers_dry_density board_layers_fraction
board_layers_moisture board_length board_moisture board_radius board_resin_content board_shape
board_temperature board_thickness board_width bottom_platen_temperature caul_heat checkpoint
component confidence core_cure core_density core_gas_pressure core_moisture_content core_temperature
cure cured_at cycle_blow_limit cycle_duration cycle_opens_at cycle_stop_when cycle_stop_when_after
cycle_stop_when_core_cure cycle_stop_when_core_gas_pressure cycle_stop_when_core_moisture_content
cycle_stop_when_core_temperature cycle_stop_when_mean_moisture_content density distance distribution
dry_density dry_mass earliest_opening end_time energy_lost enthalpy_of_water_added evaporation_rate
exit_cure exit_gauge_pressure factorizations feasible final_core_temperature final_gauge_pressure
final_moisture_content final_thickness flash_time gap gas_pressure gas_velocity gauge_pressure
heat_added heat_of_cure heat_per_volume heat_supplied height high hotpress jacobian_evaluations
last_state level limit line_length line_output line_speed linear_solves low mat_creep_exponent
mat_cure_hardening mat_modulus mat_moisture_softening mat_strength mat_stress
mat_temperature_softening mean_height mean_moisture_content mesh_core_grading mesh_plane_elements
mesh_plane_grading mesh_quadrature mesh_thickness_elements mesh_thickness_grading mesh_tolerance
method model_air model_conductivity model_conductivity_anisotropy model_conductivity_factor
model_diffusivity_factor model_energy model_isotherm model_liquid_diffusivity model_permeability
model_permeability_anisotropy model_permeability_factor model_plane_permeability model_steam
model_vapor_resistance moisture_content objective opens_at output_interval output_times parameter
peak_core_gauge_pressure peak_core_temperature peak_density peak_press_pressure permeability
plane_permeability platen_bottom platen_caul platen_caul_heat_capacity platen_caul_temperature
platen_caul_thickness platen_heat_transfer_coefficient platen_simplify platen_temperature platen_top
position press_factor press_gap press_mat_height press_pressure press_pressure_limit press_simplify
pressing pressure quantile quantity r reading reason rejected_steps relative_humidity rescues
resin_activation_energy resin_cure_time resin_cured_at resin_heat_of_reaction resin_order
resin_reference_temperature rhs_evaluations rtol run sample solver_binding solver_linear_solver
solver_method solver_newton_tolerance solver_rtol solver_step start state status steam steam_end
steam_faces steam_per_mass steam_pressure steam_start steam_supplied step steps stretch
target_thickness temperature thickness time time_of_peak_pressure time_to_100 time_to_cure
top_platen_temperature trial value vapor_density vapor_mole_fraction vapor_pressure vent_end
vent_faces vent_start wall_time warnings water_added water_lost x y z
"""


def check_names(pieces: Iterable[Piece]) -> None:
    """Raise if any variable would clash with another. Some disks ignore the case of letters."""
    taken = set(_TAKEN.split())
    for piece in (each for each in pieces if not isinstance(each, Source)):
        outputs = outputs_for([piece.record])
        for name in map(str.lower, outputs | headlines_of(outputs)):
            is_special = (
                name.startswith("step_") or name.endswith("_error") or keyword.iskeyword(name)
            )
            if name in taken or is_special:
                whose = "its name" if name == piece.name.lower() else f"the name of its {name!r}"
                raise InputError(
                    f"{piece} cannot be added: {whose} is taken. Choose another name, such as "
                    f'"my_{piece.name.removesuffix("_error")}".'
                )
            taken.add(name)

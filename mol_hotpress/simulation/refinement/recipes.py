"""Meshes on which a study runs many like cases, so that their results differ smoothly."""

from mol_hotpress.case import Case
from mol_hotpress.model.fem.mesh import build_mesh, design_of

from ..attachment import on_enough_halves
from .ladder import Recipe, refine

#: A coarse mesh has a third of the elements on each axis, but no fewer than these.
_FEWEST_THROUGH, _FEWEST_IN_PLANE = 8, 4
#: It is of use only if a run on it costs at most this share. A step's fixed cost counts as nodes.
_MOST_SHARE, _FIXED_COST = 0.5, 40


def choose_recipe(case: Case) -> Recipe:
    """Return the case's own mesh, or those that its tolerance calls for."""
    if case.mesh.tolerance is None:
        return Recipe((design_of(case),), (1.0,))
    found = on_enough_halves(refine, case).result
    designs = sorted(found.weights, key=lambda design: design == found.design)
    return Recipe(tuple(designs), tuple(found.weights[design] for design in designs))


def coarse_recipe(case: Case, recipe: Recipe) -> Recipe | None:
    """Return one mesh that shows the way far more cheaply than a recipe, if there is one."""
    finest = recipe.designs[-1]
    through, in_plane = finest.thickness_elements * finest.split, finest.plane_elements
    coarse = finest._replace(
        thickness_elements=min(max(through // 3, _FEWEST_THROUGH), through),
        plane_elements=min(max(in_plane // 3, _FEWEST_IN_PLANE), in_plane),
        split=1,
    )
    own, *others = (build_mesh(case, each).size + _FIXED_COST for each in (coarse, *recipe.designs))
    return Recipe((coarse,), (1.0,)) if own <= _MOST_SHARE * sum(others) else None

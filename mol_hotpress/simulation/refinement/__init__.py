"""``mesh.tolerance``: find the meshes that a case needs, and extrapolate from them."""

from .delivery import RefinedSink, refine_in_memory, refine_in_store
from .ladder import Recipe, choose_recipe, coarse_recipe

__all__ = [
    "Recipe",
    "RefinedSink",
    "choose_recipe",
    "coarse_recipe",
    "refine_in_memory",
    "refine_in_store",
]

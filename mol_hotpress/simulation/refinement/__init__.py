"""``mesh.tolerance``: find the meshes that a case needs, and extrapolate from them."""

from .delivery import deliver
from .ladder import Recipe, choose_recipe, refine

__all__ = ["Recipe", "choose_recipe", "deliver", "refine"]

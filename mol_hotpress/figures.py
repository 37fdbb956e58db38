"""Figures. Each takes a dataset and optional matplotlib axes, and returns the axes.

Lengths are drawn in mm, temperatures in °C and pressures in kPa.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub("mol_hotpress", __file__)

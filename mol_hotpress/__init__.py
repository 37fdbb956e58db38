"""Simulate the hot pressing of fiberboard.

Examples
--------
>>> import mol_hotpress as hp
>>> ds = hp.simulate(hp.load_case("humphrey"))
>>> seconds = ds.hotpress.time_to(core_temperature=100)
"""

import lazy_loader

from .registration import register_accessor

# The names in __init__.pyi load on first use, so that `--help` imports no numerical library.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

register_accessor()

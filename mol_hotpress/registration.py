"""Give xarray the ``hotpress`` accessor without paying for the import of xarray.

Starting the command line, as for ``--help``, takes 0.15 s with this hook and 1.0 s with xarray.
"""

import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any


def register_accessor() -> None:
    """Register now if xarray is loaded, and otherwise as soon as it is."""
    if "xarray" in sys.modules:
        _register(sys.modules["xarray"])
    else:
        sys.meta_path.insert(0, _XarrayFinder())


def _register(xarray: ModuleType) -> None:
    def hotpress(dataset: Any) -> Any:
        from .results.accessor import HotpressAccessor

        return HotpressAccessor(dataset)

    if not hasattr(xarray.Dataset, "hotpress"):
        xarray.register_dataset_accessor("hotpress")(hotpress)


class _RegisteringLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _register(module)


class _XarrayFinder:
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name == "xarray" else None
        if spec is not None and spec.origin and type(spec.loader) is SourceFileLoader:
            spec.loader = _RegisteringLoader(name, spec.origin)
        return spec

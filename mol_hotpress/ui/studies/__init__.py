"""How studies are asked for, and shown. Each has a folder, named after its results' ``kind``.

The report, the exports and the command line find these modules in every folder:

- ``tables``: ``TITLE``; ``digest(study)``; and ``rows(study)``, the dimensions of its CSV file.
- ``figures``: ``charts(study)``.
- ``command``: ``command``, which imports the study only when it runs.

The modules beside the folders are what several studies share.
"""

import pkgutil
from importlib import import_module
from typing import Any

KINDS = tuple(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)


def part_of(kind: str, part: str) -> Any:
    """Return one of a study's modules."""
    return import_module(f".{kind}.{part}", __name__)

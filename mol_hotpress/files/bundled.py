"""Find the cases and the materials that come with the package."""

from functools import cache
from pathlib import Path


def examples() -> dict[str, Path]:
    """Return the files of the bundled examples, by name."""
    return _toml_files("")


@cache
def materials() -> dict[str, Path]:
    """Return the files of the bundled materials, by name."""
    return _toml_files("materials")


def _toml_files(folder: str) -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A checkout keeps them beside the package, and a wheel inside it.
    root = next(f for f in (package / "configs", package.parent / "configs") if f.is_dir())
    return {path.stem: path for path in sorted((root / folder).glob("*.toml"))}

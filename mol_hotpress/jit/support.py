"""Tell users if their numba is not one that this release is known to work with."""

import multiprocessing
from functools import cache

import numba

from mol_hotpress.errors import warn

#: The newest release with which the tests have passed. ``make newest`` tries a later one.
NEWEST_TESTED = (0, 68)


@cache
def check_numba() -> None:
    """Warn, once, of a numba that is newer than any tested."""
    release, (major, minor) = numba.__version__, NEWEST_TESTED
    is_newer = tuple(map(int, release.split(".")[:2])) > NEWEST_TESTED
    is_worker = multiprocessing.parent_process() is not None  # Its study has given the warning.
    if is_newer and not is_worker:
        warn(
            f"numba {release} is newer than {major}.{minor}, the newest that this release was "
            f'tested with. If a run fails or crashes, run: pip install "numba<{major}.{minor + 1}"',
            always=True,
        )

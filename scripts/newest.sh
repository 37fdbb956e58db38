#!/usr/bin/env bash
# Run the quick tests on what users get: the wheel, outside the checkout, with the newest Python
# that is found here and the newest release of each library.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
python=$work/environment/bin/python

uv() { "$root/.venv/bin/python" -m uv -q "$@"; }

newest_python() {
    local candidate
    for candidate in "$root/.venv/bin/python" $(compgen -c python3. | grep -x 'python3\.[0-9]*') \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python; do
        "$candidate" -c 'import sys; print(sys.version_info[1], sys.executable)' 2>/dev/null || true
    done | sort -n | tail -n 1 | cut -d ' ' -f 2-
}

quick_tests() {
    OPENBLAS_NUM_THREADS=1 "$python" -m pytest -q -n 2 --dist worksteal -m "not slow and $1"
}

uv build --wheel --python .venv/bin/python -o "$work"
uv venv --seed --python "${NEWEST_PYTHON:-$(newest_python)}" "$work/environment"
uv pip install --python "$python" --upgrade "$(echo "$work"/*.whl)[explore,dask,dev]"

# The tests get all that they read, but not the package's source.
cp -R README.md CHANGELOG.md pyproject.toml benchmarks configs docs reference scripts tests "$work"
cd "$work"
"$python" - <<'END'
import sys
from importlib.metadata import version

import mol_hotpress as hp

assert hp.__file__.startswith(sys.prefix), hp.__file__
print("Python", sys.version.split()[0], *(f"{n} {version(n)}" for n in ("numba", "bokeh", "zarr")))
hp.simulate("closing_cycle")  # Otherwise each test process would compile the kernels for itself.
END

# A plain install has only scikit-sundae, so scikits.odes comes once the rest has passed without it.
quick_tests "not odes"
bash "$root/scripts/odes.sh" "$work/environment" || true # If that fails, its tests skip, or fail in CI.
quick_tests odes

#!/usr/bin/env bash
# Test the stores with zarr's newest release, which may need a newer Python than .venv has.
set -euo pipefail
cd "$(dirname "$0")/.."
environment=$PWD/.venv/newest

newest_python() {
    local candidate
    for candidate in "$PWD/.venv/bin/python" $(compgen -c python3. | grep -x 'python3\.[0-9]*') \
        "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python; do
        "$candidate" -c 'import sys; print(sys.version_info[1], sys.executable)' 2>/dev/null || true
    done | sort -n | tail -n 1 | cut -d ' ' -f 2-
}

.venv/bin/python -m uv venv -q --clear --python "${NEWEST_PYTHON:-$(newest_python)}" "$environment"
.venv/bin/python -m uv pip install -q --python "$environment" -e . pytest hypothesis
"$environment/bin/python" -c 'import sys, zarr; print("zarr", zarr.__version__, "on Python", sys.version)'
OPENBLAS_NUM_THREADS=1 "$environment/bin/python" -m pytest -q -p no:cacheprovider -m "not slow" \
    tests/storage tests/results/test_store.py

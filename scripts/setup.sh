#!/usr/bin/env bash
# Set up .venv, with scikits.odes where the system allows it.
# With the argument "dev" or "bench", also install what the tests or the benchmarks need.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
PYTHON=${PYTHON:-python3}

can_import() { .venv/bin/python -c "import $1" 2>/dev/null; }

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    "$PYTHON" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
        { echo "Python 3.11 or later is needed. Name one: make run PYTHON=python3.11" && exit 1; }
    "$PYTHON" -c 'import ensurepip' 2>/dev/null || install_system "a virtual environment" python3-venv
    "$PYTHON" -m venv .venv
fi

stamp=.venv/.installed${1:+-$1}
if [ ! "$stamp" -nt pyproject.toml ]; then
    echo "Installing mol-hotpress into .venv."
    .venv/bin/python -m pip install -q -e ".[explore${1:+,$1}]"
    touch "$stamp"
fi

if [ ! -e .venv/.installed-odes ] || ! can_import scikits_odes_sundials.cvode; then
    if bash scripts/odes.sh "$PWD/.venv"; then
        touch .venv/.installed-odes
    elif can_import sksundae; then
        echo "Carrying on with scikit-sundae, whose wheel carries CVODE."
    else
        echo "There is no CVODE, since scikit-sundae has no wheel for this platform either."
        echo "Install a C compiler and SUNDIALS 7, name its folder in SUNDIALS_INST, and try again."
        exit 1
    fi
fi

if [ -n "${1:-}" ] && ! command -v chromium chromium-browser google-chrome >/dev/null; then
    install_system "tests and benchmarks in a browser" chromium || true
fi

if [ "${1:-}" = dev ]; then
    # Otherwise each test process would compile the kernels for itself.
    .venv/bin/python -c 'import mol_hotpress as hp; hp.simulate("closing_cycle"); hp.simulate("steam_board")'
fi

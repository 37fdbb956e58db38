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

# Otherwise each of the processes that follow would compile the model for itself.
compile_model() {
    .venv/bin/python -c 'import sys, mol_hotpress as hp
for name in sys.argv[1:]: hp.simulate(hp.load_case(name, {"mesh.thickness_elements": 2, "mesh.plane_elements": 3}))' "$@"
}

stamp=.venv/.installed${1:+-$1} builder=
trap 'rm -f .venv/.installing; [ -z "$builder" ] || kill -- "-$builder" 2>/dev/null || true' EXIT
rm -f .venv/.installing
[ "$stamp" -nt pyproject.toml ] || touch .venv/.installing

if [ ! -e .venv/.installed-odes ] || ! can_import scikits_odes_sundials.cvode; then
    set -m # The build gets a process group of its own, so that all of it can be stopped.
    bash scripts/odes.sh "$PWD/.venv" </dev/null &
    builder=$!
    set +m
fi

if [ -e .venv/.installing ]; then
    echo "Installing mol-hotpress into .venv. This takes about a minute."
    # Most of the libraries' modules are never imported, so Python compiles each on its first use,
    # unless it is forbidden to keep them.
    .venv/bin/python -m pip install -q --no-compile ${PYTHONDONTWRITEBYTECODE:+--compile} \
        -e ".[explore${1:+,$1}]"
    mv .venv/.installing "$stamp" && touch "$stamp"
    echo "mol-hotpress is installed."
    if can_import sksundae; then compile_model closing_cycle; fi
fi

if [ -n "$builder" ]; then
    kill -0 "$builder" 2>/dev/null && echo "Waiting for the build of scikits.odes."
    if wait "$builder"; then
        touch .venv/.installed-odes
    elif can_import sksundae; then
        echo "Carrying on with scikit-sundae, whose wheel carries CVODE."
    else
        echo "There is no CVODE, since scikit-sundae has no wheel for this platform either."
        echo "Install a C compiler and SUNDIALS 7, name its folder in SUNDIALS_INST, and try again."
        exit 1
    fi
    builder=
fi

if [ -n "${1:-}" ] && ! command -v chromium chromium-browser google-chrome >/dev/null; then
    install_system "tests and benchmarks in a browser" chromium || true
fi

if [ "${1:-}" = dev ]; then compile_model closing_cycle steam_board; fi

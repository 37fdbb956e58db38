#!/usr/bin/env bash
# Set up .venv, with scikits.odes where the system allows it.
# With the argument "dev" or "bench", also install what the tests or the benchmarks need.
set -euo pipefail
cd "$(dirname "$0")/.."
PYTHON=${PYTHON:-python3}

# install_system PURPOSE PACKAGE...: as root on Debian, install; elsewhere, say how to.
install_system() {
    local purpose=$1
    shift
    if [ "$(id -u)" = 0 ] && command -v apt-get >/dev/null; then
        echo "Installing $* with apt-get, for $purpose."
        apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >/dev/null &&
            return
    fi
    echo "Cannot install $* here. For $purpose, run: sudo apt-get install $*"
    return 1
}

sundials_major() {
    printf '#include <sundials/sundials_config.h>\nSUNDIALS_VERSION_MAJOR\n' |
        "${CC:-cc}" ${SUNDIALS_INST:+-I"$SUNDIALS_INST/include"} -E -P - 2>/dev/null |
        tail -n 1 | grep -x '[0-9][0-9]*'
}

build_odes() {
    local extra
    case "$(sundials_major)" in
        6) extra=odes ;;
        7) extra=odes7 ;;
        *) echo "scikits.odes needs SUNDIALS 6 or 7." && return 1 ;;
    esac
    echo "Building scikits.odes for SUNDIALS $(sundials_major). This takes a minute or two."
    # An earlier build, installed or cached, may be linked to another SUNDIALS.
    .venv/bin/python -m pip uninstall -q -y scikits-odes-sundials 2>/dev/null
    .venv/bin/python -m pip install -q --no-cache-dir -e ".[$extra]" && has_odes
}

odes_with_own_sundials() {
    command -v apt-get >/dev/null || return 1
    command -v "${CC:-cc}" >/dev/null || install_system scikits.odes gcc python3-dev || return 1
    echo "Building an optimised SUNDIALS in .venv/sundials. This takes half a minute."
    bash scripts/sundials.sh "$PWD/.venv/sundials" >.venv/sundials.log 2>&1 || return 1
    SUNDIALS_INST=$PWD/.venv/sundials \
        LDFLAGS="${LDFLAGS:-} -Wl,-rpath,\$ORIGIN/../../../../sundials/lib" build_odes
}

install_odes() {
    if [ -z "${SUNDIALS_INST:-}" ]; then
        odes_with_own_sundials && return
        echo "No optimised SUNDIALS could be built here, so scikits.odes gets the system's."
    fi
    has_odes && return
    sundials_major >/dev/null || install_system scikits.odes libsundials-dev gcc python3-dev || return 1
    build_odes
}

has_odes() { .venv/bin/python -c 'import scikits_odes_sundials.cvode' 2>/dev/null; }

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

if [ ! -e .venv/.installed-odes ] || ! has_odes; then
    if install_odes; then
        touch .venv/.installed-odes
    elif .venv/bin/python -c 'import sksundae' 2>/dev/null; then
        echo "Carrying on with scikit-sundae, whose wheel carries CVODE."
    else
        echo "There is no CVODE, since scikit-sundae has no wheel for this platform either."
        echo "Install a C compiler and SUNDIALS 6 or 7, and run this again."
        exit 1
    fi
fi

if [ -n "${1:-}" ] && ! command -v chromium chromium-browser google-chrome >/dev/null; then
    install_system "tests and benchmarks in a browser" chromium || true
fi

if [ "${1:-}" = dev ]; then
    # Otherwise each test process would compile the kernels for itself.
    .venv/bin/python -c 'import mol_hotpress as hp; hp.simulate("closing_cycle")'
fi

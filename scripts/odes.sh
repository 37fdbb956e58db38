#!/usr/bin/env bash
# Build scikits.odes into the virtual environment that is named, or fail and say why.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
environment=$1
python=$environment/bin/python

# The release for SUNDIALS 6 needs Cython 0.29, whose code does not compile from Python 3.13 on.
oldest_sundials=$("$python" -c 'import sys; print(6 if sys.version_info < (3, 13) else 7)')

has_odes() { "$python" -c 'import scikits_odes_sundials.cvode' 2>/dev/null; }

sundials_major() {
    printf '#include <sundials/sundials_config.h>\nSUNDIALS_VERSION_MAJOR\n' |
        "${CC:-cc}" ${SUNDIALS_INST:+-I"$SUNDIALS_INST/include"} -E -P - 2>/dev/null |
        tail -n 1 | grep -x '[0-9][0-9]*'
}

# build_extra EXTRA CONSTRAINT: build what an extra asks for, with a constraint on the build alone.
build_extra() {
    local wheels=$environment/odes requirement
    requirement=$("$python" -c "import tomllib
print(*tomllib.load(open('pyproject.toml', 'rb'))['project']['optional-dependencies']['$1'])")
    rm -rf "$wheels" && mkdir "$wheels" && echo "$2" >"$wheels/constraint.txt"
    # Which of the two reaches a build depends on the release of pip. Neither takes a space.
    local constraint=file://${wheels// /%20}/constraint.txt
    # The binding only passes calls on, so the compiler's slower passes would gain nothing.
    CFLAGS="-O1 -g0 ${CFLAGS:-}" PIP_CONSTRAINT=$constraint PIP_BUILD_CONSTRAINT=$constraint \
        "$python" -m pip wheel --no-cache-dir --no-deps -w "$wheels" "$requirement"
    local status=$?
    # An earlier build, installed or cached, may be linked to another SUNDIALS.
    change_packages "$environment" uninstall -y scikits-odes-sundials
    [ "$status" = 0 ] && change_packages "$environment" install "$wheels"/*.whl && has_odes
}

build_odes() {
    local choice
    case "$(sundials_major):$oldest_sundials" in
        6:6) choice=(odes 'numpy<2.5') ;; # Later headers refuse Cython 0.29.
        7:*) choice=(odes7 '') ;;
        *) echo "scikits.odes needs SUNDIALS 7, or 6 with Python 3.11 or 3.12." && return 1 ;;
    esac
    echo "Building scikits.odes for SUNDIALS $(sundials_major). This takes about a minute."
    build_extra "${choice[@]}" >"$environment/odes.log" 2>&1 ||
        { echo "That failed. The reason is in $environment/odes.log." && return 1; }
}

odes_with_own_sundials() {
    command -v apt-get >/dev/null || return 1
    command -v "${CC:-cc}" >/dev/null || install_system scikits.odes gcc python3-dev || return 1
    echo "Building an optimised SUNDIALS in $environment/sundials. This takes half a minute."
    bash scripts/sundials.sh "$environment" "$oldest_sundials" >"$environment/sundials.log" 2>&1 ||
        return 1
    SUNDIALS_INST=$environment/sundials \
        LDFLAGS="${LDFLAGS:-} -Wl,-rpath,\$ORIGIN/../../../../sundials/lib" build_odes
}

if [ -z "${SUNDIALS_INST:-}" ]; then
    odes_with_own_sundials && exit
    echo "No optimised SUNDIALS could be built here, so scikits.odes gets the system's."
fi
has_odes && exit
sundials_major >/dev/null || install_system scikits.odes libsundials-dev gcc python3-dev
build_odes

#!/usr/bin/env bash
# Build an optimised SUNDIALS into a virtual environment, from the distribution's own source.
# Debian compiles its package with no optimisation, which makes CVODE's vector work five times
# slower. This needs apt and a C compiler, but not root. It changes nothing outside the environment.
# Its arguments are the environment's folder, and the oldest major version that will do.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/system.sh
environment=$1 oldest=$2 prefix=$1/sundials
work=$(mktemp -d "$prefix.XXXXXX")
trap 'rm -rf "$work"' EXIT

fetch_source() {
    mkdir -p "$work/lists/partial" "$work/cache/archives/partial"
    # The same mirrors as for packages, so apt checks the source against the same keys.
    apt-get indextargets --no-release-info --format 'deb-src $(REPO_URI) $(RELEASE) $(COMPONENT)' \
        'Identifier: Packages' | grep -E ' (main|universe)$' | sort -u >"$work/sources.list"
    if [ "$oldest" = 7 ]; then # Debian 12 has only SUNDIALS 6, but its mirrors have 13's source too.
        sed -i 's/ bookworm main$/ trixie main/' "$work/sources.list"
    fi
    local apt=(apt-get -qq -o "Dir::Etc::SourceList=$work/sources.list" -o Dir::Etc::SourceParts=-
        -o "Dir::State::Lists=$work/lists" -o "Dir::Cache=$work/cache" -o Acquire::Retries=1)
    "${apt[@]}" update || true # Some mirrors have no source, and another may.
    (cd "$work" && "${apt[@]}" source --download-only sundials)
    mkdir "$work/source"
    tar -xf "$work"/sundials_["$oldest"-7].*.orig.tar.* -C "$work/source" --strip-components 1
}

build() {
    local cmake=cmake
    if ! command -v cmake >/dev/null; then
        change_packages "$environment" install -q cmake
        cmake=$environment/bin/cmake
    fi
    "$cmake" -S "$work/source" -B "$work/build" -DCMAKE_BUILD_TYPE=Release \
        -DCMAKE_POLICY_VERSION_MINIMUM=3.12 -DCMAKE_INSTALL_PREFIX="$prefix" \
        -DCMAKE_INSTALL_LIBDIR=lib -DCMAKE_INSTALL_RPATH='$ORIGIN' -DBUILD_STATIC_LIBS=OFF \
        -DBUILD_ARKODE=OFF -DBUILD_KINSOL=OFF -DBUILD_TESTING=OFF -DEXAMPLES_INSTALL=OFF \
        -DEXAMPLES_ENABLE_C=OFF -DEXAMPLES_ENABLE_CXX=OFF
    "$cmake" --build "$work/build" --parallel "$(nproc)"
    rm -rf "$prefix"
    "$cmake" --install "$work/build"
}

fetch_source
build

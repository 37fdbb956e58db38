#!/usr/bin/env bash
# Install the lowest version of each dependency that pyproject.toml allows, and use the product.
set -euo pipefail
cd "$(dirname "$0")/.."
root=$PWD environment=$PWD/.venv/lowest

.venv/bin/python -m uv venv -q --clear --python .venv/bin/python "$environment"
.venv/bin/python -m uv pip install -q --python "$environment" --resolution lowest-direct -e ".[explore]"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export NUMBA_CACHE_DIR=$work PATH=$environment/bin:$PATH
small=(--set mesh.thickness_elements=6 --set mesh.plane_elements=3)
mol-hotpress run closing_cycle "${small[@]}" --set "board.radius=11 in" -o run.zarr
mol-hotpress report run.zarr
python -c 'import mol_hotpress as hp; hp.explore("sealed_slab").__panel__().get_root()'
mol-hotpress sweep sealed_slab "${small[@]}" --vary board.moisture=6,9 --workers 1 -o sweep.zarr
mol-hotpress fit humphrey_air "$root/configs/synthetic_core_log.csv" "${small[@]}" --workers 1 \
    --pressure gauge --free model.conductivity_factor
mol-hotpress optimize sealed_slab "${small[@]}" --workers 1 \
    --free platen.temperature.1.1=150,200 --minimize time_to_100
mol-hotpress uncertainty sealed_slab "${small[@]}" --vary board.moisture=6,9 --samples 8 --workers 1
for export in run.nc run.csv run.xdmf sweep.nc; do
    mol-hotpress export "${export%.*}.zarr" -o "$export"
done

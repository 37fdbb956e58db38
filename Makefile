BIN := .venv/bin
export PYTHON ?= python3

.PHONY: run test bench figures setup setup-dev

run: setup
	$(BIN)/mol-hotpress run humphrey -o outputs/humphrey.zarr --overwrite
	$(BIN)/mol-hotpress report outputs/humphrey.zarr

test: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -q -n 2 --dist worksteal

bench: setup-dev
	$(BIN)/python -m benchmarks $(ONLY)

figures: setup
	$(BIN)/python scripts/doc_figures.py

setup:
	@bash scripts/setup.sh

setup-dev:
	@bash scripts/setup.sh dev

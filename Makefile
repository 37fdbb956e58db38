BIN := .venv/bin
export PYTHON ?= python3
export RELEASE ?= 7dd30a4

.PHONY: run test lowest newest bench regressions reference docs figures setup setup-dev

run: setup
	$(BIN)/mol-hotpress run humphrey -o outputs/humphrey.zarr --overwrite
	$(BIN)/mol-hotpress run closing_cycle -o outputs/closing_cycle.zarr --overwrite
	$(BIN)/mol-hotpress report outputs/humphrey.zarr & \
		$(BIN)/mol-hotpress report outputs/closing_cycle.zarr && wait $$!

test: setup-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist worksteal $(if $(SLOW),,-m "not slow")

lowest: setup-dev
	bash scripts/lowest.sh

newest: setup-dev
	bash scripts/newest.sh

bench:
	@bash scripts/setup.sh bench
	$(BIN)/python -m benchmarks $(ONLY)

regressions: setup-dev
	$(BIN)/python -m benchmarks.regressions $(RELEASE) $(if $(EVERY),--every $(EVERY))

reference: setup
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m reference $(ONLY)

docs: setup-dev
	$(BIN)/python scripts/doc_tables.py
	$(BIN)/sphinx-build -q -E -W --keep-going -c docs -d build/doctrees . outputs/manual

figures: setup-dev
	PYTHONPATH=. $(BIN)/python scripts/doc_figures.py

setup:
	@bash scripts/setup.sh

setup-dev:
	@bash scripts/setup.sh dev

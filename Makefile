BIN := .venv/bin

# The environment's own mpirun must come first: another MPI's would start separate copies.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OMP_NUM_THREADS := 1
export OPENBLAS_NUM_THREADS := 1

.PHONY: help setup test lint demo docs bench

help:
	@echo "make setup   build .venv (PYTHON=/path/to/python chooses the interpreter)"
	@echo "make demo    solve some cases on two ranks, and name their reports"
	@echo "make docs    build the manual as a site in build/docs"
	@echo "make test    run the tests (ARGS='-k shell' goes to pytest)"
	@echo "make lint    check style, formatting, imports and types"
	@echo "make bench   time thinfem against its peers (ARGS go to benchmarks/run.py)"

setup:
	@tools/setup.sh

test: setup
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/python tools/check_imports.py
	tools/typecheck.sh

DEMO := magnet chip_package power_module

demo: setup
	@for case in $(DEMO); do $(BIN)/mpirun -n 2 $(BIN)/thinfem run $$case || exit; echo; done
	@echo "Open these in a browser:"
	@printf '  out/%s/report.html\n' $(DEMO)

docs: setup .venv/.docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env docs build/docs
	@echo "Open build/docs/index.html in a browser."

.venv/.docs: pyproject.toml constraints.txt | setup
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[docs]'
	@touch $@

bench: setup
	$(BIN)/python benchmarks/run.py $(ARGS)

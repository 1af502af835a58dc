PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable
# Only the modules that get imported are compiled, so their bytecode must be kept.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test lint bench docs release-check

demo: .venv/core.stamp
	$(BIN)/mfg demo

test: .venv/dev.stamp
	$(BIN)/pytest --numprocesses 2 --dist worksteal

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

# ONLY=peers runs one benchmark; `python -m benchmarks --help` names them.
bench: .venv/dev.stamp .venv/bench.stamp
	$(BIN)/python -m benchmarks $(ONLY)

docs: .venv/dev.stamp
	$(BIN)/python scripts/interface.py
	$(BIN)/python scripts/draw_docs.py
	$(BIN)/python scripts/run_notebooks.py

release-check: .venv/dev.stamp
	$(BIN)/python scripts/release_check.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	@touch $@

.venv/%.stamp: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[$*]'
	@touch $@

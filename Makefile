# Each target makes its own virtual environment in .venv, from Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test lint docs lowest benchmarks

run: .venv/installed
	$(BIN)/mimobeam run radar --web --control

test: .venv/installed-dev
	$(BIN)/pytest --numprocesses 2

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: .venv/installed-dev
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

lowest:
	PYTHON=$(PYTHON) bash .ci/lowest

benchmarks: .venv/installed-dev
	$(BIN)/python -m benchmarks

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

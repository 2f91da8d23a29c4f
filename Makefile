PYTHON ?= python3
BIN := .venv/bin

.PHONY: run test test-slow lint figures benchmarks
run: .venv/.core
	$(BIN)/diqkd run --seed 1

test: .venv/.test
	$(BIN)/pytest -n 2 -q -m "not slow"

test-slow: .venv/.test
	$(BIN)/pytest -n 2 -q -m slow

lint: .venv/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

figures: .venv/.core
	$(BIN)/python -m experiments.figures

benchmarks: .venv/.bench
	$(BIN)/python -m experiments.benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	@touch $@

.venv/.test .venv/.lint .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --disable-pip-version-check --editable ".[$*]"
	@touch $@

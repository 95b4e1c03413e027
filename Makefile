# Each target does its own set-up, in the virtual environment VENV.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-slow lint evidence bench

demo: $(VENV)/.runtime
	$(BIN)/opbayes validate models/paper.toml

test: $(VENV)/.dev
	$(BIN)/pytest -q -n auto --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -q -n auto -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

evidence: $(VENV)/.runtime
	$(BIN)/python -m validation.faults
	$(BIN)/python -m validation.false_alarms
	$(BIN)/python -m validation.findings

bench: $(VENV)/.bench
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m validation.bench $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

# Each target does its own set-up, in the virtual environment VENV.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Every core has a test process, so more BLAS threads would only get in each other's way.
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto

.PHONY: demo test test-slow lint docs evidence bench

demo: $(VENV)/.runtime
	$(BIN)/opbayes validate models/paper.toml

test: $(VENV)/.dev
	$(PYTEST) --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(PYTEST) -m slow

lint: $(VENV)/.dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.docs
	rm -rf docs/_site
	$(BIN)/sphinx-build --quiet --fail-on-warning docs docs/_site
	@echo "Open docs/_site/index.html"

evidence: $(VENV)/.runtime
	$(BIN)/python -m validation.faults
	$(BIN)/python -m validation.false_alarms
	$(BIN)/python -m validation.findings
	$(BIN)/python -m validation.gallery
	$(BIN)/python -m validation.dimensions
	$(BIN)/python -m validation.tails
	$(BIN)/python -m validation.capital_check
	$(BIN)/python -m validation.sources

bench: $(VENV)/.bench
	PYTHONDONTWRITEBYTECODE= $(BIN)/python -m validation.bench $(ROWS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runtime: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.dev $(VENV)/.docs $(VENV)/.bench: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

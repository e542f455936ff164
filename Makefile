PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PAPER := specs/van-der-pol.yaml

.PHONY: demo test lint bench

demo: $(VENV)/.has-core
	$(BIN)/pclpv synth $(PAPER) --plot
	$(BIN)/pclpv simulate $(PAPER) --design out/van-der-pol --surrogate
	$(BIN)/pclpv compare $(PAPER)

test: $(VENV)/.has-test
	$(BIN)/python -m compileall -q pclpv  # many tests start the command anew
	$(BIN)/python -m pytest -q -n 2

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy pclpv

# PARTS may name some of: grid galerkin growth clock tuning commands paper.
bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(PARTS)

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "pclpv needs Python 3.11 or later: set PYTHON=")'
	$(PYTHON) -m venv $(VENV)

# The stamp .has-NAME says that the package is installed with the extra NAME.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.$(if $(filter core,$*),,[$*])'
	touch $@

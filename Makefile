# Needs Python 3.11 or newer. Everything is installed into $(VENV).
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: paper test lint docs figures benchmark reference

paper: $(VENV)/.installed
	$(BIN)/ofdma-sim paper

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist loadfile

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/mkdocs build --strict

figures: $(VENV)/.installed
	PYTHONPATH=tests $(BIN)/python docs/figures/draw.py

# benchmarks/against_sionna.py and mimo.py need the extra `benchmark`, which is large, so they are run by hand.
benchmark: $(VENV)/.installed-dev
	$(BIN)/python benchmarks/speed.py --plot docs/figures/scaling.png
	$(BIN)/python benchmarks/subbands.py
	$(BIN)/python benchmarks/schedulers.py
	$(BIN)/python benchmarks/flows.py
	$(BIN)/python benchmarks/campaigns.py
	$(BIN)/python benchmarks/carriers.py
	$(BIN)/python benchmarks/interferers.py

reference: $(VENV)/.installed
	$(BIN)/ofdma-sim paper --out results/reference

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

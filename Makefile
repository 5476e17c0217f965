# Each target sets up what it needs in .venv.
PYTHON ?= $(shell for p in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$p -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && echo $$p && break; done)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo install test test-all regression lint benchmark accuracy soak

demo: $(VENV)/.installed
	$(BIN)/electrosense demo $(ARGS)

install: $(VENV)/.installed

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(ARGS)

test-all: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal $(ARGS)

regression: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.regression $(ARGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmark: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

accuracy: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks recognition descriptors hardware calibration as-built diagnosis sound-dives rigs scene-fit frequencies solids ellipsoids learnt solid-scenes walls search search-tank search-solids $(ARGS)

soak: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks soak

$(BIN)/pip:
	@test -n "$(PYTHON)" || { echo "Python 3.11 or later is needed: make PYTHON=/path/to/python"; exit 1; }
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@ $(VENV)/.installed

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := MUNERIG_REQUIRE_NATIVE=1 $(BIN)/python -m pip install --quiet --disable-pip-version-check --editable
BUILD_INPUTS := pyproject.toml $(wildcard native/*.[ch]) native/build_hook.py
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
PYTEST := $(ONE_THREAD) $(BIN)/pytest -p no:benchmark --numprocesses auto --maxprocesses 4

.PHONY: demo test test-slow test-long test-windows lint format bench validate fuzz generate board

demo: $(VENV)/demo.stamp
	$(BIN)/munerig demo --out out/demo

test: $(VENV)/dev.stamp
	$(PYTEST) -m "not slow" --dist worksteal

test-slow: $(VENV)/dev.stamp
	$(PYTEST) -m "slow and not long" --dist loadgroup --durations 15

test-long: $(VENV)/dev.stamp
	$(PYTEST) -m long --dist loadgroup

test-windows: $(VENV)/dev.stamp
	$(ONE_THREAD) $(BIN)/python -m tools.windows $(PART)

lint: $(VENV)/dev.stamp
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: $(VENV)/dev.stamp
	$(BIN)/ruff check --fix
	$(BIN)/ruff format

bench: $(VENV)/dev.stamp
	$(ONE_THREAD) $(BIN)/pytest tools/bench --write-docs $(BENCH_FLAGS)

validate: $(VENV)/dev.stamp
	$(ONE_THREAD) $(BIN)/python -m tools.validate $(STUDIES)
	$(if $(STUDIES),,$(MAKE) test-long)

FUZZ_SECONDS ?= 300
fuzz: $(VENV)/dev.stamp
	$(BIN)/python -m tools.sanitize $(FUZZ_SECONDS)

generate: $(VENV)/dev.stamp
	$(BIN)/python -m tools.generate

# Debian installs KiCad's Python module for the system's Python, so this needs no venv.
BOARD_PACKAGES := kicad kicad-footprints kicad-symbols python3-numpy gerbv
board:
	dpkg -s $(BOARD_PACKAGES) >/dev/null 2>&1 || { sudo=$$([ "$$(id -u)" = 0 ] || echo sudo); \
	    $$sudo apt-get update -qq && \
	    $$sudo env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(BOARD_PACKAGES); }
	/usr/bin/python3 -m tools.board

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/demo.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) ".[micropython]"
	touch $@

$(VENV)/dev.stamp: $(BUILD_INPUTS) | $(BIN)/python
	$(INSTALL) ".[dev]"
	touch $@ $(VENV)/demo.stamp

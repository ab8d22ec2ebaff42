PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python
LOWEST := build/lowest

.PHONY: all test lint lowest bench

all: $(VENV)/installed
	$(RUN) -m codegen build ct_ldbb
	$(RUN) -m codegen demo ct_ldbb
	$(RUN) -m codegen demo ct_ldbb --pursue

test: $(VENV)/installed-dev
	$(RUN) -m pytest -n auto --dist loadfile

lint: $(VENV)/installed-dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

# Installs the lowest versions that pyproject.toml allows in a venv of their own, and tries the commands there.
lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) .ci/lowest_versions.py > $(LOWEST)/constraints.txt
	$(LOWEST)/bin/python -m pip install --quiet --no-compile --constraint $(LOWEST)/constraints.txt ".[dask]"
	bash .ci/try_commands $(LOWEST)

bench: $(VENV)/installed-bench
	$(RUN) -m benchmarks.kernels
	$(RUN) -m benchmarks.sweep
	$(RUN) -m benchmarks.eta
	$(RUN) -m benchmarks.memory
	$(RUN) -m benchmarks.solvers

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(RUN)
	$(RUN) -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[$*]"
	touch $@

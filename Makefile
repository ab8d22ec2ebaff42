PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python

.PHONY: all test lint bench

all: $(VENV)/installed
	$(RUN) -m codegen build ct_ldbb
	$(RUN) -m codegen demo ct_ldbb

test: $(VENV)/installed-dev
	$(RUN) -m pytest -n auto --dist loadfile

lint: $(VENV)/installed-dev
	$(RUN) -m ruff check .
	$(RUN) -m ruff format --check .
	$(RUN) -m mypy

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

PYTHON ?= python3
VENV := .venv
RUN := $(VENV)/bin/python
LOWEST := build/lowest
ROS := build/ros

# About a minute: the checker, the readers, and one small model through search, C and sweep.
QUICK_TESTS := tests/proof/test_terms.py tests/proof/test_claims.py tests/model tests/sos tests/structure tests/representations/test_lifting.py \
	tests/methods/test_limits.py tests/export/test_folder.py tests/sweep/test_outputs.py tests/release/test_stored_files.py

.PHONY: all test test-long test-quick lint lowest ros bench gallery

all: $(VENV)/installed
	$(RUN) -m codegen build ct_ldbb
	$(RUN) -m codegen demo ct_ldbb
	$(RUN) -m codegen demo ct_ldbb --pursue

test: $(VENV)/installed-dev
	$(RUN) -m pytest -n auto --dist loadfile

test-long: $(VENV)/installed-dev
	$(RUN) -m pytest -n auto --dist loadfile --long

test-quick: $(VENV)/installed-dev
	$(RUN) -m pytest -q -n auto --dist loadfile $(QUICK_TESTS)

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

# The tests of the ROS 2 node need these wheels, in a venv of their own, and skip without them.
ros: $(ROS)/installed

$(ROS)/installed: tests/ros2/requirements.txt
	$(PYTHON) -m venv --clear $(ROS)
	$(ROS)/bin/python -m pip install --quiet --no-compile --requirement $<
	touch $@

# Rewrites the tables in docs/, in about 20 minutes. For some of them: make bench BENCH="kernels sweep"
bench: $(VENV)/installed-bench
	$(RUN) -m benchmarks $(BENCH)

# Synthesises every example and benchmark model from a fresh seed. For others: make gallery GALLERY="--seeds 3 my.toml"
gallery: $(VENV)/installed
	$(RUN) -m benchmarks.gallery $(GALLERY)

$(RUN):
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(RUN)
	$(RUN) -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml | $(RUN)
	$(RUN) -m pip install --quiet --editable ".[$*]"
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PLUGINS := $(wildcard plugins/*/pyproject.toml)
DEV := -e ".[dev]" $(foreach file,$(PLUGINS),-e $(dir $(file)))

# The tests install without bytecode, and rely on Python to cache what they import.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run quick test lint docs reference paper bench

run: $(VENV)/.installed
	mkdir -p out
	$(BIN)/vlcsim run scenarios/ward.toml -o out/ward.nc
	$(BIN)/vlcsim report out/ward.nc -o out/ward.html
	$(BIN)/vlcsim check out/ward.nc

# A part of the tests from each package, for use while editing.
QUICK := vlcsim tests/test_architecture.py tests/test_metrics.py tests/formats/test_released.py \
	tests/channel/test_optics.py tests/link/test_sinr.py tests/link/test_model.py \
	$(wildcard tests/distributions/test_*.py) tests/plugins/test_plugins.py \
	tests/recordings/test_phone_files.py tests/recordings/test_trajectory_files.py \
	tests/recordings/test_general_tables.py tests/luminaires/test_luminaire_files.py \
	tests/motion/test_replay.py tests/scenario/test_loading.py tests/traces \
	tests/simulation/test_steering.py tests/analytic/test_probe.py \
	tests/estimation/test_summary.py tests/fitting tests/presentation/test_plots.py \
	tests/studies/test_sweep_results.py tests/cli/test_probe_command.py \
	$(foreach fault,gain noise interference OOK PAM capacity airtime,\
		"tests/checking/test_planted_faults.py::test_a_planted_fault_mismatches[$(fault)]")

quick: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal $(QUICK)

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q -n 2 --dist worksteal

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.installed-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs out/docs

reference: $(VENV)/.installed
	$(BIN)/python docs/generate_reference.py

paper: $(VENV)/.installed
	$(BIN)/python docs/reproduce_paper.py out/paper

bench: $(VENV)/.installed
	$(BIN)/python benchmarks/run_all.py $(ONLY)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

# uv takes a third of pip's time, but only pip knows of an index set in pip.conf.
$(VENV)/.installed-dev: pyproject.toml $(PLUGINS) | $(BIN)/python
	$(BIN)/python -m pip install -q uv
	$(BIN)/uv pip install -q --python $(BIN)/python $(DEV) || $(BIN)/python -m pip install -q --no-compile $(DEV)
	touch $@ $(VENV)/.installed

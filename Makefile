PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Compiling every module of every dependency takes most of an install's time. So Python compiles
# those that it imports, and must be allowed to keep them.
INSTALL := $(BIN)/python -m pip install --quiet --no-compile --editable
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test lint docs lowest

run: $(VENV)/.has-package
	$(BIN)/lowrank-lqr run cartpole-frames --learner lowrank-ofu --optimism sdp --check --episodes 20

test: $(VENV)/.has-test
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict

SITE ?= docs/_build

docs: $(VENV)/.has-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning docs $(SITE)

# The lowest version of each dependency that pyproject.toml allows, under the main jobs and the
# tests that lean on the libraries most. Those versions have wheels for Python 3.11.
LOWEST ?= $(VENV)/lowest
LOWEST_TESTS := tests/compat/test_release.py tests/algorithm/core/test_inputs.py tests/algorithm/envs/test_synthetic.py \
	tests/algorithm/optimism/test_statuses.py tests/app/runs/test_formats.py tests/app/logs/test_variables.py \
	tests/app/logs/test_extra_formats.py tests/oracle/numerics/test_rigorous.py tests/app/sweep/test_cluster.py

lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	$(LOWEST)/bin/python -m pip install --quiet uv
	$(LOWEST)/bin/uv pip install --python $(LOWEST) --resolution lowest-direct --editable ".[test]"
	$(LOWEST)/bin/lowrank-lqr run synthetic --episodes 8 --out $(LOWEST)/run
	$(LOWEST)/bin/lowrank-lqr-check audit $(LOWEST)/run --rigorous
	$(LOWEST)/bin/pytest --quiet -p no:cacheprovider $(LOWEST_TESTS)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(INSTALL) .
	touch $@

# The extra dev includes docs and test.
$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(INSTALL) ".[$*]"
	touch $@ $(if $(filter dev,$*),$(VENV)/.has-docs $(VENV)/.has-test)

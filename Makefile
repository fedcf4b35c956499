# Every target sets up what it needs in .venv, from Python 3.11 or later.
PYTHON ?= python3
BIN := .venv/bin
# The tests start hundreds of processes, and each would compile the sources anew.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run test test-slow test-live test-packaging test-versions test-browser test-compose lint bench

# ARGS goes to `cogrelay run`, as in: make run ARGS="--scheme paper-pfs"
run: .venv/.run
	@$(BIN)/cogrelay run --report $(ARGS)

test: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal $(ARGS)

test-slow: .venv/.dev
	$(BIN)/pytest -q -n 2 --dist worksteal -m slow $(ARGS)

test-live test-packaging test-versions test-browser test-compose: test-%: .venv/.dev
	$(BIN)/pytest -q -m $* $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "cogrelay needs Python 3.11 or later; try: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.run: pyproject.toml | $(BIN)/pip
	@echo "Installing cogrelay into .venv; this takes a minute, once."
	@$(BIN)/pip install --quiet --editable .
	@touch $@

.venv/.dev: pyproject.toml common/version.py | $(BIN)/pip
	@echo "Installing cogrelay and its test tools into .venv."
	@$(BIN)/pip install --quiet --no-compile --editable '.[test,lint]'
	@touch $@ .venv/.run

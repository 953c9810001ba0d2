# Every target first installs what it needs into .venv.
PYTHON ?= python3
SPEC ?= configs/reentrant_lbfs.yaml
# The mpich wheel brings its own mpiexec. To keep a cluster's MPI, run `make install MPI=`.
MPI ?= mpich

BIN := .venv/bin
DSIM := $(BIN)/dsim
LOWEST := .venv-lowest
EXAMPLES := $(wildcard configs/*.yaml)
TABLES := reentrant-1 fms-2 clock-1 clock-2 clock-3 tandem \
	thesis-2.1 thesis-2.2 thesis-2.3 thesis-2.4 thesis-3.1 thesis-3.2 thesis-3.3 thesis-3.4 \
	thesis-atm thesis-maintenance
# Between them, these use every dependency and every kind of kernel.
LOWEST_TESTS ?= tests/cli tests/spec tests/results tests/presentation tests/engines \
	tests/backends/test_backends.py::test_every_backend_gives_the_same_bytes

.PHONY: run install test test-lowest lint regress baseline tables bench coverage-study clean
.PHONY: $(TABLES:%=table-%)

run: install
	@$(DSIM) run $(SPEC)

install: .venv/has-dsim

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-dsim: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".$(if $(MPI),[$(MPI)])"
	@touch $@

.venv/has-extra-%: .venv/has-dsim
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	@touch $@

test: .venv/has-extra-dev
	$(BIN)/python -m pytest --quiet --numprocesses auto --maxprocesses 4 --dist worksteal

# Each `name>=version` in pyproject.toml becomes `name==version`. What those need in turn, such as
# click, comes in its newest version, as it would for a user.
$(LOWEST)/has-dsim: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2/p' pyproject.toml >$(LOWEST)/pins.txt
	$(LOWEST)/bin/python -m pip install --quiet --constraint $(LOWEST)/pins.txt \
		--editable ".$(if $(MPI),[$(MPI)])" hatchling hypothesis jsonschema pytest
	@touch $@

test-lowest: $(LOWEST)/has-dsim
	NUMBA_CACHE_DIR=$(CURDIR)/$(LOWEST)/cache $(LOWEST)/bin/python -m pytest --quiet $(LOWEST_TESTS)

lint: .venv/has-extra-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

regress: install
	@fresh=$$(mktemp -d); failed=; \
	for spec in $(EXAMPLES); do \
		name=$$(basename $$spec .yaml); printf '%s: ' $$name; \
		$(DSIM) run $$spec --runs $$fresh >$$fresh/log 2>&1 || { cat $$fresh/log; failed=1; }; \
		$(DSIM) diff runs/baseline/$$name $$fresh/$$name || failed=1; \
	done; \
	rm -rf $$fresh; test -z "$$failed"

baseline: install
	rm -rf runs/baseline
	@for spec in $(EXAMPLES); do $(DSIM) run $$spec --runs runs/baseline >/dev/null || exit 1; done

tables: install
	@$(DSIM) reproduce all

$(TABLES:%=table-%): table-%: install
	@$(DSIM) reproduce $*

bench: .venv/has-extra-bench
	$(BIN)/python -m benchmarks

coverage-study: install
	$(BIN)/python -m benchmarks.coverage
	$(BIN)/python -m benchmarks.hard_coverage
	$(BIN)/python -m benchmarks.forgetting_coverage
	$(BIN)/python -m benchmarks.control_coverage
	$(BIN)/python -m benchmarks.effects_coverage
	$(BIN)/python -m benchmarks.comparison_coverage
	$(BIN)/python -m benchmarks.selection_coverage

clean:
	rm -rf .venv $(LOWEST) .mypy_cache .ruff_cache .pytest_cache .import_linter_cache .hypothesis
	find . -name __pycache__ -prune -exec rm -rf {} +

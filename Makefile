# Every target sets up what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= mpich,test
RANKS ?= 2
TEST_RANKS ?= 2 3
MPI_TESTS ?= tests/mpi
# Four ranks are the fewest with both slabs and orbital groups.
BOTH_AXES := $(addprefix tests/mpi/test_,layouts.py traffic.py gradients.py mirrors.py)
BIN := $(abspath $(VENV))/bin
MPIEXEC ?= "$(BIN)/mpiexec"
OPENMPI ?= mpiexec.openmpi
INSTALLED := $(VENV)/.installed

.PHONY: install demo test test-slow test-all test-oldest test-mpi test-openmpi test-slurm lint validate bench

install: $(INSTALLED)

$(INSTALLED): setup.cfg setup.py pyproject.toml $(shell find parallel_tdks -name '*.[ch]')
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

demo: install
	$(MPIEXEC) -n 2 "$(BIN)/tdks" run parallel_tdks/examples/jellium-force.toml --out runs/demo --overwrite
	@echo "See runs/demo/force.png and the other figures beside it."

lint: install
	"$(BIN)/ruff" check .
	"$(BIN)/ruff" format --check .
	"$(BIN)/mypy"
	"$(BIN)/lint-imports"

# The MPI tests run here too, on one rank.
test: MARKS = not slow
test: lint test-mpi
	"$(BIN)/pytest" --with-mpi -m "$(MARKS)" --numprocesses 2 --dist worksteal

test-slow: install
	$(MAKE) test-mpi MARKS=slow TEST_RANKS=3
	$(MAKE) test-mpi MARKS= TEST_RANKS=4 MPI_TESTS="$(BOTH_AXES)"
	"$(BIN)/pytest" --with-mpi -m slow --numprocesses 2 --dist worksteal

test-all: test test-slow

# Every task with the lowest versions that setup.cfg admits, and without an MPI library.
test-oldest: install
	$(PYTHON) -m venv build/oldest
	sed -n '/^install_requires/,/^$$/s/^ *\(.*\)>=/\1==/p' setup.cfg > build/oldest/versions.txt
	build/oldest/bin/python -m pip install --quiet -r build/oldest/versions.txt pytest hypothesis
	PYTHONPATH="$(CURDIR)" build/oldest/bin/pytest -q tests/test_environment.py tests/structures tests/run/test_released_formats.py

test-mpi: install
	for ranks in $(TEST_RANKS); do \
	    $(MPIEXEC) -n $$ranks "$(BIN)/python" -m pytest -q -x --with-mpi -m "$(MARKS)" -p no:cacheprovider $(MPI_TESTS) || exit; \
	done

# The MPI tests against this machine's Open MPI, in an environment without the mpich wheel.
test-openmpi:
	$(MAKE) test-mpi VENV=build/openmpi EXTRAS=test TEST_RANKS="2 3 4" MPIEXEC="$(OPENMPI) --oversubscribe"

test-slurm: install
	PATH="$(BIN):$$PATH" tools/slurm/test_templates.sh

validate: install
	$(MPIEXEC) -n $(RANKS) "$(BIN)/python" tools/validate.py $(CASES)

bench: install
	"$(BIN)/python" tools/bench.py $(CASES)

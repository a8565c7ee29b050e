# Every target sets up what it needs. PYTHON must be 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
EXTRAS ?= mpich,test,docs
RANKS ?= 2
TEST_RANKS ?= 2 3
MPI_TESTS ?= tests/mpi
# Four ranks are the fewest with both slabs and orbital groups, and with two groups on two nodes.
BOTH_AXES := $(addprefix tests/mpi/test_,layouts.py traffic.py nodes.py vibrations.py folded.py)
PYTEST_MPI := -m pytest -q -x --with-mpi -p no:cacheprovider
BIN := $(abspath $(VENV))/bin
MPIEXEC ?= "$(BIN)/mpiexec"
OPENMPI ?= mpiexec.openmpi
INSTALLED := $(VENV)/.installed

.PHONY: install demo test test-slow test-all test-oldest test-mpi test-openmpi test-hosts test-arm test-slurm lint validate bench calibrate docs gallery

install: $(INSTALLED)

$(INSTALLED): setup.cfg setup.py pyproject.toml $(shell find parallel_tdks -name '*.[ch]')
	$(PYTHON) -m venv $(VENV)
	"$(BIN)/python" -m pip install --quiet --editable ".[$(EXTRAS)]"
	touch $@

demo: install
	$(MPIEXEC) -n 2 "$(BIN)/tdks" run parallel_tdks/examples/benzene-map.toml --out runs/demo --overwrite
	@echo "See runs/demo/force_map_6.3eV.png and the other figures beside it."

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
	"$(BIN)/python" tools/hosts/loopback.py $(MPIEXEC) -localhost 127.0.0.1 -n 2 "$(BIN)/python" $(PYTEST_MPI) tests/mpi/test_tasks.py
	"$(BIN)/pytest" --with-mpi -m slow --numprocesses 2 --dist worksteal

test-all: test test-slow

# Every task with the lowest versions that setup.cfg admits, and without an MPI library.
test-oldest: install
	$(PYTHON) -m venv build/oldest
	sed -n '/^install_requires/,/^$$/s/^ *\(.*\)>=/\1==/p' setup.cfg > build/oldest/versions.txt
	build/oldest/bin/python -m pip install --quiet -r build/oldest/versions.txt pytest hypothesis
	PYTHONPATH="$(CURDIR)" build/oldest/bin/pytest -q tests/test_installation.py tests/structures tests/run/test_released_formats.py

test-mpi: install
	for ranks in $(TEST_RANKS); do \
	    $(MPIEXEC) -n $$ranks "$(BIN)/python" $(PYTEST_MPI) -m "$(MARKS)" $(MPI_TESTS) || exit; \
	done

# The MPI tests against this machine's Open MPI, in an environment without the mpich wheel.
test-openmpi:
	$(MAKE) test-mpi VENV=build/openmpi EXTRAS=test TEST_RANKS="2 3 4" MPIEXEC="$(OPENMPI) --oversubscribe"

# Every grid task on two and on three hosts, with both MPI libraries. Needs root and iproute2.
test-hosts: install
	for ranks in "2 1" "1 1 1"; do \
	    tools/hosts/namespaces.sh $(MPIEXEC) "$$ranks" "$(BIN)/python" $(PYTEST_MPI) tests/mpi/test_tasks.py && \
	    MPI4PY_LIBMPI=libmpi.so.40 tools/hosts/namespaces.sh $(OPENMPI) "$$ranks" "$(BIN)/python" $(PYTEST_MPI) tests/mpi/test_tasks.py || exit; \
	done

test-arm:
	PYTHON=$(PYTHON) tools/arm/test_kernels.sh

test-slurm: install
	PATH="$(BIN):$$PATH" tools/slurm/test_templates.sh

docs: install
	"$(BIN)/python" tools/docs.py
	NO_MKDOCS_2_WARNING=1 "$(BIN)/mkdocs" build
	@echo 'The site is in build/site. To search it: $(PYTHON) -m http.server --bind 127.0.0.1 --directory build/site'

gallery: install
	$(MPIEXEC) -n $(RANKS) "$(BIN)/python" tools/docs.py $(CASES)

validate: install
	$(MPIEXEC) -n $(RANKS) "$(BIN)/python" tools/validate.py $(CASES)

calibrate: install
	"$(BIN)/python" tools/calibration.py $(CASES)

bench: install
	"$(BIN)/python" tools/bench.py $(CASES)

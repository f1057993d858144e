# Everything is installed in a local virtual environment, on first use.
PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
BASE ?= HEAD~1
export PYO3_PYTHON := $(BIN)/python
SOURCES := Cargo.toml Cargo.lock $(shell find rust -name '*.rs' -o -name Cargo.toml)
# Runs a command, and shows its output only if it fails.
QUIETLY = sh -c 'out=$$("$$@" 2>&1) || { echo "$$out"; exit 1; }' --

.PHONY: demo test lint test-openmpi test-oldest test-slurm test-hosts test-package wheel bench bench-compare build

demo: build
	$(BIN)/fpa-rs demo
	$(BIN)/mpirun -n 2 $(BIN)/fpa-rs demo

# With this profile and the whole workspace, the dependencies are those that `build` has compiled.
test: build $(VENV)/has-test
	cargo test --locked --quiet --release --workspace
	$(BIN)/pytest --quiet --numprocesses 2

lint: build $(VENV)/has-test $(VENV)/has-lint
	cargo fmt --check
	cargo clippy --locked --quiet --workspace --all-targets -- -D warnings
	$(BIN)/ruff format --check
	$(BIN)/ruff check
	$(BIN)/mypy
	$(BIN)/python -m mypy.stubtest --mypy-config-file pyproject.toml fpa_rs._native

# Installs the wheel away from the checkout, in the environment $(VENV)-$(1), with the extras $(2) and the packages $(3).
define install-wheel
	@rm -rf dist $(VENV)-$(1)
	@$(QUIETLY) $(BIN)/maturin build --locked --out dist
	@$(PYTHON) -m venv $(VENV)-$(1)
	@$(QUIETLY) $(VENV)-$(1)/bin/pip install pytest "$$(echo dist/*.whl)[$(2)]" $(3)
endef

$(VENV)-openmpi: build
	$(call install-wheel,openmpi,openmpi,pandas pyarrow)

test-openmpi: $(VENV)-openmpi
	$(VENV)-openmpi/bin/pytest --quiet tests/parallel/test_mpi.py

# The least versions that pyproject.toml allows.
test-oldest: build
	$(call install-wheel,oldest,all,'numpy==1.26.*' 'scipy==1.11.*' 'scikit-learn==1.6.*' 'threadpoolctl==3.1.*' 'pandas==2.2.*' 'pyarrow==15.*')
	$(VENV)-oldest/bin/pytest --quiet tests/matrices tests/calls/test_paths.py tests/problems/test_properties.py

# Needs root, and Debian's slurm-wlm and libpmix-dev.
test-slurm: $(VENV)-openmpi
	$(BIN)/python tests/parallel/slurm.py $(VENV) pmi2 $(VENV)-openmpi pmix

# Needs root, and iproute2.
test-hosts: build
	bash tests/parallel/hosts.sh $(VENV)

# The wheel, the sdist and the git URL must each install and solve in an empty environment.
test-package: build
	rm -rf dist
	$(BIN)/maturin build --locked --out dist
	$(BIN)/maturin sdist --out dist
	for source in $(CURDIR)/dist/* git+file://$(CURDIR); do \
		folder=$$(mktemp -d) && $(PYTHON) -m venv $$folder && $$folder/bin/pip install --quiet $$source \
		&& (cd $$folder && bin/fpa-rs demo) && rm -rf $$folder || exit 1; \
	done

# Zig links against the symbols of glibc 2.17, whatever this machine has.
wheel: $(VENV)/has-build $(VENV)/has-wheel
	PATH="$(BIN):$$PATH" maturin build --locked --quiet --zig --compatibility manylinux2014 --out wheelhouse

bench: build $(VENV)/has-bench
	$(BIN)/asv machine --yes
	$(BIN)/asv run --environment existing:$(BIN)/python $(ASV)

# Fails if a time, count or memory figure of HEAD is over 1.3 times that of BASE.
bench-compare: $(VENV)/has-bench
	$(BIN)/asv machine --yes
	$(BIN)/asv continuous --factor 1.3 --interleave-rounds $(ASV) $(BASE) HEAD

build: $(VENV)/built

$(VENV)/built: $(SOURCES) $(VENV)/has-build
	@echo "Building fpa_rs. The first time takes about five minutes on two cores."
	@VIRTUAL_ENV=$(CURDIR)/$(VENV) $(QUIETLY) $(BIN)/maturin develop --locked --extras mpich,sklearn,plot,tables
	@touch $@

$(VENV)/has-pip:
	@$(PYTHON) -m venv $(VENV)
	@$(QUIETLY) $(BIN)/python -m pip install --upgrade "pip>=25.1"
	@touch $@

.PRECIOUS: $(VENV)/has-%
$(VENV)/has-%: pyproject.toml $(VENV)/has-pip
	@echo "Installing the $* tools."
	@$(QUIETLY) $(BIN)/pip install --group $*
	@touch $@

PYTHON ?= python3
# Debian's petsc4py is compiled for Debian's own Python and for NumPy 1.
DEBIAN_PYTHON = /usr/bin/python3
DEBIAN_PACKAGES = python3-petsc4py-real python3-slepc4py-real python3-mpi4py python3-venv openmpi-bin
SUDO = $(if $(filter 0,$(shell id -u)),,sudo)
APT_INSTALL = $(SUDO) apt-get update -qq && $(SUDO) env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq
PYTEST = -m pytest -n auto --maxprocesses 4

.PHONY: demo test lint wheel-test test-lowest test-petsc-pypi benchmarks

demo: .venv/installed
	.venv/bin/cooper-sparse tc examples/gapped-boson.toml

test: lint
	.venv/bin/python $(PYTEST)

lint: .venv/with-petsc
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

benchmarks: .venv/with-petsc
	.venv/bin/pip install -q -e '.[benchmarks]' 'numpy<2'
	.venv/bin/python -m benchmarks

.venv/installed: pyproject.toml
	test -x .venv/bin/pip || $(PYTHON) -m venv .venv
	.venv/bin/pip install -q -e .
	.venv/bin/python -m compileall -q cooper_sparse
	touch $@

# Only the three bindings are linked in, so that Debian's other Python packages cannot shadow the venv's.
.venv/with-petsc: pyproject.toml
	dpkg -s $(DEBIAN_PACKAGES) >/dev/null 2>&1 || ($(APT_INSTALL) $(DEBIAN_PACKAGES))
	test -f $@ || $(DEBIAN_PYTHON) -m venv --clear .venv
	.venv/bin/pip install -q -e '.[test]' 'numpy<2'
	.venv/bin/python -m compileall -q cooper_sparse
	ln -sfn -t .venv/lib/python3*/site-packages /usr/lib/python3/dist-packages/mpi4py \
		/usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages/petsc4py \
		/usr/lib/slepcdir/slepc*/*-real/lib/python3/dist-packages/slepc4py
	touch .venv/installed $@

# The wheel, without PETSc, in a clean venv outside the checkout. Try PYTHON=python3.13 or NUMPY='numpy<2'.
NUMPY ?= numpy
wheel-test: .venv/with-petsc
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	.venv/bin/python -m build --wheel --outdir "$$folder" >/dev/null && cd "$$folder" && \
	$(PYTHON) -m venv venv && venv/bin/pip install -q ./*.whl '$(NUMPY)' && \
	venv/bin/python -I $(CURDIR)/tests/installed_package.py

# The quick tests that need no PETSc, on the lowest versions that pyproject.toml declares.
LOWEST_VENV ?= .venv-lowest
LOWEST_TESTS = solvers/test_backends solvers/test_davidson solvers/test_sectors test_closed_forms test_parameters \
	grids/test_frequency_bases grids/test_matsubara_grids grids/test_poles models/test_hubbard \
	models/test_eliashberg_bands io/test_result_files plots/test_plots
NEEDS_PETSC = petsc or slepc or ranks or spread or (eigenpairs and not several)
LOWEST_PINS = import tomllib; print(*(line.replace(">=", "==") for line in \
	tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"]))
test-lowest: $(LOWEST_VENV)/installed
	$(LOWEST_VENV)/bin/python $(PYTEST) -k 'not ($(NEEDS_PETSC))' $(LOWEST_TESTS:%=tests/%.py)

# Debian's Python is the lowest that is declared, and the old releases have wheels for it.
$(LOWEST_VENV)/installed: pyproject.toml
	$(DEBIAN_PYTHON) -m venv --clear $(LOWEST_VENV)
	$(LOWEST_VENV)/bin/pip install -q -e . pytest pytest-xdist hypothesis mpmath $$($(DEBIAN_PYTHON) -c '$(LOWEST_PINS)')
	touch $@

# The whole suite on the current PETSc and SLEPc, compiled from PyPI's sources.
PYPI_VENV ?= .venv-pypi
test-petsc-pypi: $(PYPI_VENV)/with-petsc
	$(PYPI_VENV)/bin/pip install -q -e '.[test]'
	PATH=$(abspath $(PYPI_VENV))/bin:$$PATH python $(PYTEST)

$(PYPI_VENV)/with-petsc: export PATH := $(abspath $(PYPI_VENV))/bin:$(PATH)
$(PYPI_VENV)/with-petsc: export PETSC_CONFIGURE_OPTIONS = --with-fc=0 --with-cxx=0 --with-cuda=0 --with-cudac=0 \
	--with-x=0 --with-debugging=0 COPTFLAGS=-O2
$(PYPI_VENV)/with-petsc:
	dpkg -s libopenblas-dev >/dev/null 2>&1 || ($(APT_INSTALL) libopenblas-dev)
	$(PYTHON) -m venv $(PYPI_VENV)
	pip install -q --upgrade pip setuptools wheel patchelf cython numpy mpich mpi4py
	pip install --no-build-isolation petsc
	pip install --no-build-isolation slepc
	CFLAGS='-O1 -g0' pip install --no-build-isolation petsc4py
	CFLAGS='-O1 -g0' pip install --no-build-isolation slepc4py
	touch $@

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PYTEST_OPTIONS = -q -n auto --maxprocesses 4 --dist worksteal

# The tests whose results could depend on the processor's rounding, but for those that mostly run SciPy.
NUMERICAL_TESTS = $(addprefix tests/,classic exact flux fluxes systems volumes results/test_samples.py) \
	--ignore tests/volumes/test_diffusion.py --ignore tests/volumes/test_implicit.py
# Tests on small meshes that together run every kernel.
KERNEL_TESTS = $(addprefix tests/,flux mesh/test_geometry.py systems/test_round_off.py \
	systems/test_wave_riemann.py volumes/test_kernels.py volumes/test_regions.py volumes/test_theorems.py)

.PHONY: demo test test-avx2 test-bounds check bench clean

demo: $(VENV)/has-library  ## Solve the KPP wave; leaves a ParaView series and a picture in out/
	$(BIN)/python demos/kpp_wave.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest $(PYTEST_OPTIONS)

test-avx2: $(VENV)/has-test  ## The numerical tests, as on a processor without AVX-512
	$(BIN)/python .ci/pytest_avx2.py $(PYTEST_OPTIONS) $(NUMERICAL_TESTS)

test-bounds: $(VENV)/has-test  ## The kernels, with every index checked
	ENTROFLUX_BOUNDSCHECK=1 $(BIN)/python -m pytest $(PYTEST_OPTIONS) $(KERNEL_TESTS)

check: $(VENV)/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/has-peers  ## Rewrites the tables of docs/performance.md
	$(BIN)/python benchmarks/run.py

clean:
	rm -rf $(VENV) out build dist

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-library: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/has-test $(VENV)/has-dev: $(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@

# A peer that does not install is left out of the tables. PyClaw needs gfortran.
$(VENV)/has-peers: $(VENV)/has-library
	-$(BIN)/python -m pip install -q mpi4py mpich
	-$(BIN)/python -m pip install -q ngsolve
	-$(BIN)/python -m pip install -q clawpack
	touch $@

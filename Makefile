PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test check bench clean

demo: $(VENV)/has-library  ## Solve the KPP wave; leaves a ParaView series and a picture in out/
	$(BIN)/python demos/kpp_wave.py

test: $(VENV)/has-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist worksteal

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

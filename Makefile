# Every target sets up what it needs, in a virtual environment. `make help` lists them.

PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.DELETE_ON_ERROR:
.PHONY: paper accuracy squeezing correlated methods modes scans spectra sideband heterodyne two_modes plans
.PHONY: help demo docs plots test test-quick test-all test-static test-style test-install test-lowest sample-data bench batch clean

help:
	@echo 'make demo               run the four stages on a simulated state, in build/demo'
	@echo 'make test               run ruff, mypy, the import rules and pytest'
	@echo 'make test-quick         run ruff and the tests that are not marked slow'
	@echo 'make test-install       try the wheel and the git URL in empty environments'
	@echo 'make test-lowest        run the tests on the oldest Python and dependencies that are allowed'
	@echo 'make docs               build the manual as a site, in build/site'
	@echo 'make plots [PAGES=...]  redraw the plots of the walk-throughs from their own commands'
	@echo 'make batch DATA=folder  take each sample file in a folder to a result and a page'
	@echo 'make sample-data        remake sample_data/'
	@echo 'make bench              measure speed and memory'
	@echo 'make accuracy           measure bias and the coverage of the error bars'
	@echo 'make squeezing          measure the errors of the squeezing beside the Cramér–Rao bound'
	@echo 'make correlated         measure the error bars on correlated samples'
	@echo 'make methods            compare kernels with maximum likelihood'
	@echo 'make modes              measure how well extract finds the temporal mode'
	@echo 'make scans              measure the phase errors, coverage and refusals of track'
	@echo 'make spectra            measure the coverage of spectrum and fit'
	@echo 'make sideband           measure the yield and coverage of a sideband'
	@echo 'make heterodyne         measure the coverage on heterodyne data'
	@echo 'make two_modes          measure the coverage and false alarms of pair'
	@echo 'make plans              measure whether plans keep their promises'
	@echo 'make paper              redraw the figures of the paper'
	@echo 'make clean              remove build/'

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable .
	@touch $@

# Compiling all of these packages takes a minute. Python compiles, and keeps, the few modules that are used.
unexport PYTHONDONTWRITEBYTECODE
$(VENV)/installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[dev]'
	@touch $(VENV)/installed $@

$(VENV)/installed-docs: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable '.[docs]'
	@touch $(VENV)/installed $@

docs: $(VENV)/installed-docs
	NO_MKDOCS_2_WARNING=1 $(BIN)/python -m mkdocs build --strict

plots: $(VENV)/installed
	$(BIN)/python -m scripts.redraw_plots $(PAGES)

DEMO_STATE = coherent:alpha=1.5+0.5j
demo: $(VENV)/installed
	@mkdir -p build/demo
	$(BIN)/qhtcli simulate $(DEMO_STATE) -n 200000 --seed 1 -o build/demo/samples.h5
	$(BIN)/qhtcli reconstruct build/demo/samples.h5 --observable fidelity:$(DEMO_STATE) -o build/demo/result.h5
	$(BIN)/qhtcli optimize build/demo/result.h5 -o build/demo/best.h5
	$(BIN)/qhtcli report build/demo/best.h5 -o build/demo/report.html
	$(BIN)/qhtcli report build/demo/best.h5 --compare $(DEMO_STATE)

PYTEST = OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal -ra
test: $(VENV)/installed-dev
	@$(MAKE) --no-print-directory --jobs 2 --keep-going test-static test-all

test-quick: test-style
	$(PYTEST) -m 'not slow'

test-all: $(VENV)/installed-dev
	$(PYTEST)

test-static: test-style
	$(BIN)/mypy
	$(BIN)/lint-imports

test-style: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .

test-install:
	scripts/test_install.sh $(PYTHON) wheel git

# The oldest dependencies have no wheels for a new Python.
OLDEST_PYTHON ?= python3.10
test-lowest:
	scripts/test_install.sh $(OLDEST_PYTHON) lowest

sample-data: $(VENV)/installed
	$(BIN)/qhtcli simulate coherent:alpha=1+0.5j -n 10000 --seed 1 -o sample_data/coherent.h5
	$(BIN)/qhtcli simulate squeezed:db=3 -n 12000 --phases 12 --seed 2 -o sample_data/squeezed.h5
	$(BIN)/qhtcli simulate cat:alpha=1.5,parity=odd -n 20000 --seed 3 -o sample_data/cat.h5
	$(BIN)/qhtcli simulate fock:n=1 -n 10000 --efficiency 0.8 --seed 4 -o sample_data/photon.h5
	$(BIN)/python sample_data/make_lab.py
	$(BIN)/python sample_data/pump/make.py
	$(BIN)/python -m sample_data.make_traces
	$(BIN)/python -m sample_data.make_scan
	$(BIN)/python -m sample_data.make_steady
	$(BIN)/python -m sample_data.make_heterodyne
	$(BIN)/python -m sample_data.make_pair

bench: $(VENV)/installed-dev
	$(BIN)/python -m benchmarks.speed

paper accuracy squeezing correlated methods modes spectra sideband heterodyne two_modes: $(VENV)/installed
	$(BIN)/python -m benchmarks.$@

scans: $(VENV)/installed
	$(BIN)/python -m benchmarks.tracking

plans: $(VENV)/installed
	$(BIN)/python -m benchmarks.planning

clean:
	rm -rf build

# make batch DATA=folder [OUT=folder/results] [ANALYSIS='optimize --dim 10']. Make's -j sets the number of jobs.
ANALYSIS = optimize
unexport DATA OUT ANALYSIS
quoted = '$(subst ','\'',$(value $(1)))'
jobs = $(filter-out -j,$(or $(filter -j%,$(MAKEFLAGS)),-j1))
batch: $(VENV)/installed
	@$(BIN)/python -m qhtcli batch -q $(jobs) --output=$(call quoted,OUT) -- $(call quoted,DATA) $(call quoted,ANALYSIS)

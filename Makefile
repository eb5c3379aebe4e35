# Each target sets up .venv by itself. Choose the interpreter with, for example, PYTHON=python3.13.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PYTEST ?= -n auto --maxprocesses 4 --dist loadfile

.PHONY: demo test test-lowest lint docs validate bench

demo: $(VENV)/installed
	$(BIN)/pba-hydro run examples/transient_2d.toml --out results/demo --overwrite --movie

test: $(VENV)/installed-dev
	$(BIN)/pytest $(PYTEST)

# The tests again, in an environment of the oldest releases that pyproject.toml allows.
test-lowest:
	test -x .venv-lowest/bin/pip || $(PYTHON) -m venv .venv-lowest
	sed -n 's/^    "\(.*\)>=\(.*\)",$$/\1==\2.*/p' pyproject.toml > .venv-lowest/lowest.txt
	.venv-lowest/bin/pip install --quiet --disable-pip-version-check -c .venv-lowest/lowest.txt --editable '.[dev]'
	.venv-lowest/bin/pytest $(PYTEST)

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The manual as a site, in site/. A broken link fails it.
docs: $(VENV)/installed-docs
	$(BIN)/mkdocs build

validate: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check vtk
	$(BIN)/python -m validation

# Optional peers: DEDALUS=<a python that has dedalus> SPARTA=<its serial binary>
bench: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check diffrax
	$(BIN)/python -m benchmarks.scripts $(if $(DEDALUS),--dedalus "$(DEDALUS)")
	$(BIN)/python -m benchmarks.solver $(if $(DEDALUS),--dedalus "$(DEDALUS)")
	$(BIN)/python -m benchmarks.kinetic
	$(BIN)/python -m benchmarks.homogeneous
	$(BIN)/python -m benchmarks.spatial $(if $(SPARTA),--sparta "$(SPARTA)")

$(VENV)/installed: pyproject.toml
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("pba-hydro needs Python 3.11 or later: set PYTHON=")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev $(VENV)/installed-docs: $(VENV)/installed-%: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@

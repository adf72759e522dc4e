PYTHON ?= python3
BIN = .venv/bin

LOWEST = .venv-lowest
QUICK = cases times conventions reshaping geo select

# With UV set to the path of uv, that installs the packages, which takes a fifth of the time.
install = $(if $(UV),$(UV) pip install --compile-bytecode --python $(1),$(1) -m pip install) --quiet

.PHONY: demo docs test test-lowest lint

demo: .venv/installed
	$(BIN)/fieldfdr demo --out fieldfdr-demo.csv --plot fieldfdr-demo.png

docs: .venv/installed-dev
	OMP_NUM_THREADS=1 $(BIN)/python tools/gallery.py
	$(BIN)/zensical build --clean --strict

# The tests share the cores already, so each keeps to one thread.
test: lint
	OMP_NUM_THREADS=1 $(BIN)/pytest -n auto --maxprocesses 4

# The tests of reading and writing, with every dependency as old as it may be.
test-lowest: $(LOWEST)/installed
	OMP_NUM_THREADS=1 $(LOWEST)/bin/pytest -n auto --maxprocesses 4 $(QUICK:%=tests/test_%.py)

$(LOWEST)/installed: pyproject.toml
	$(PYTHON) -m venv --clear $(LOWEST)
	$(PYTHON) tools/lowest_bounds.py > $(LOWEST)/bounds.txt
	$(call install,$(LOWEST)/bin/python) --constraint $(LOWEST)/bounds.txt \
		--editable ".[parquet,geo]" hypothesis pytest pytest-xdist
	touch $@

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(call install,$(BIN)/python) --editable .
	touch $@

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(call install,$(BIN)/python) --editable ".[dev]"
	touch $@ .venv/installed

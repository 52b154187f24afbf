# Each target sets up what it needs in $(VENV), so a machine needs only Python 3.11 or later, and make.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-notebooks benchmark validation lint docs pictures reference notebooks

demo: $(VENV)/.has-engine
	$(BIN)/odkit run iss-sextant --out out/iss-sextant

# Each worker has a core, so threads in the linear algebra would only wait on each other.
PYTEST := OPENBLAS_NUM_THREADS=1 OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal
NOTEBOOK_TESTS := tests/manual/test_notebooks.py

test: $(VENV)/.has-test
	$(PYTEST) --ignore $(NOTEBOOK_TESTS)

# The notebooks fly whole studies, so they have a target of their own.
test-notebooks: $(VENV)/.has-test
	$(PYTEST) $(NOTEBOOK_TESTS)

benchmark: $(VENV)/.has-benchmarks
	$(BIN)/python benchmarks/headline.py

# Measures the figures of docs/validation.md, and writes that page and the README's table. PARTS="accuracy" leaves out
# speed, which needs an idle machine, and PARTS="page" measures nothing. benchmarks/validation.py lists the other parts.
validation: $(VENV)/.has-test $(VENV)/.has-benchmarks
	$(BIN)/python benchmarks/validation.py $(PARTS)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy tests/manual/typed_use.py
	$(BIN)/lint-imports

# Builds the manual; open site/index.html. A broken link or any warning fails it. ruff, on the path, lays out signatures.
docs: $(VENV)/.has-docs
	PATH="$(abspath $(BIN)):$$PATH" NO_MKDOCS_2_WARNING=1 mkdocs build

# Runs the tutorial and the guides, and stores their pictures.
pictures: $(VENV)/.has-engine
	$(BIN)/python docs/draw_pictures.py

# Rewrites the pages that come from the code: the scenario's keys, the commands and the catalogue's tables.
reference: $(VENV)/.has-engine
	$(BIN)/python docs/write_reference.py
	$(BIN)/python docs/write_commands.py
	$(BIN)/python docs/write_catalogue.py

# Runs the notebooks, and stores their outputs.
notebooks: $(VENV)/.has-test
	$(BIN)/python notebooks/execute.py

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-engine: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[$*]"
	touch $@

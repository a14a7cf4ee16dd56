PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
export PATH := $(BIN):$(PATH)
# Named in full, so that a rebuild on import finds it outside this Makefile too.
export CYTHON := $(BIN)/cython

.PHONY: demo test lint unit packaging clean

demo: $(VENV)/installed
	$(BIN)/python docs/demo.py

test: lint unit packaging

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint infhs/_core/*.pyx infhs/_core/*.pxd
	$(BIN)/mypy

unit: $(VENV)/tools
	$(BIN)/pytest -n auto --dist worksteal

packaging: $(VENV)/tools
	bash .ci/check-packaging

clean:
	rm -rf $(VENV) build dist

# An editable install takes precedence over the source folder, and rebuilds the core on import.
EDITABLE := $(BIN)/pip install --quiet --no-build-isolation --editable

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet meson-python ninja Cython numpy scipy
	$(EDITABLE) .
	touch $@

$(VENV)/tools: $(VENV)/installed
	$(EDITABLE) '.[test]' --config-settings=setup-args=-Dwerror=true
	touch $@

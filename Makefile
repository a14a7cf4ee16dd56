PYTHON ?= python3
VENV := .venv
BIN := $(CURDIR)/$(VENV)/bin
# Libraries are installed without bytecode, so that only what is imported is compiled, and once.
unexport PYTHONDONTWRITEBYTECODE
export PATH := $(BIN):$(PATH)
# Named in full, so that a rebuild on import finds it outside this Makefile too.
export CYTHON := $(BIN)/cython

WITHOUT_EDITABLE = MESONPY_EDITABLE_SKIP=$$(echo $(CURDIR)/build/cp*)

.PHONY: demo test lint unit docs thorough packaging sanitize bench-tools earlier-release clean

demo: $(VENV)/installed
	$(BIN)/python docs/demo.py

# The packaging check uses the core that installing and linting leave idle.
test: $(VENV)/builder
	$(MAKE) packaging & job=$$!; $(MAKE) -j2 -Otarget lint unit docs; status=$$?; wait $$job && exit $$status

lint: $(VENV)/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint infhs/_core/*/*.pyx infhs/_core/*/*.pxd
	$(WITHOUT_EDITABLE) $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

unit: $(VENV)/tools
	$(BIN)/pytest -n auto --dist worksteal -m "not slow"

# From nothing each time, as Sphinx repeats a warning only for a page that has changed.
docs: $(VENV)/tools
	rm -rf build/site docs/api
	$(BIN)/sphinx-build --quiet --fail-on-warning --conf-dir docs . build/site
	@echo "Open build/site/index.html"

thorough: $(VENV)/tools
	$(BIN)/pytest -n auto --dist worksteal -m slow
	bash .ci/check-packaging git
	bash .ci/check-oldest -n auto --dist worksteal

packaging: $(VENV)/builder
	bash .ci/check-packaging

# A second build, which the variable puts in place of the editable one.
SANITIZED := $(CURDIR)/build/sanitized
CORE_TESTS := core linalg workflows/test_selection.py data/storage/test_genotypes.py \
  data/storage/test_storage.py data/test_inputs.py engines/ep/test_low_rank.py \
  engines/ep/test_working_sets.py engines/spike_slab/test_signals.py test_faults.py \
  data/storage/test_packed_copy.py engines/gibbs/test_gibbs_moves.py

sanitize: $(VENV)/tools
	rm -rf $(SANITIZED)
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --target $(SANITIZED) . \
	  -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	  -Csetup-args=-Doptimization=1 -Csetup-args=-Ddebug=true
	$(WITHOUT_EDITABLE) PYTHONPATH=$(SANITIZED) \
	  LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so)" \
	  ASAN_OPTIONS=detect_leaks=0 UBSAN_OPTIONS=halt_on_error=1:print_stacktrace=1 \
	  $(BIN)/pytest --capture=sys $(CORE_TESTS:%=tests/%) --ignore tests/core/test_processes.py

# adelie runs on NumPy 2, but asks for an older one, with which the core does not build.
bench-tools: $(VENV)/installed
	$(BIN)/pip install --quiet --requirement bench/requirements.txt
	$(BIN)/pip install --quiet --no-deps adelie

# For bench/speed/release.py.
RELEASE ?= cea8b06

earlier-release: $(VENV)/installed
	rm -rf build/earlier build/earlier-source && mkdir -p build/earlier-source
	git archive $(RELEASE) | tar -x -C build/earlier-source
	$(INSTALL) --no-build-isolation --no-deps --target build/earlier build/earlier-source

clean:
	rm -rf $(VENV) build dist docs/api

INSTALL := $(BIN)/pip install --quiet --no-compile
# An editable install takes precedence over the source folder, and rebuilds the core on import.
EDITABLE := $(INSTALL) --no-build-isolation --editable

$(VENV)/builder: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(INSTALL) build meson-python ninja Cython numpy scipy
	touch $@

$(VENV)/installed: $(VENV)/builder
	$(EDITABLE) .
	touch $@

$(VENV)/tools: $(VENV)/builder docs/requirements.txt
	$(EDITABLE) '.[test]' --requirement docs/requirements.txt \
	  --config-settings=setup-args=-Dwerror=true
	touch $@ $(VENV)/installed

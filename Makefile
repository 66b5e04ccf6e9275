# Each target installs what it needs into a virtual environment under build/.
PYTHON ?= python3
VENV := build/venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

PIP := $(VENV)/bin/python -m pip install --quiet
BUILD := $(PIP) --no-build-isolation --no-deps
SOURCES := $(shell find src -not -path '*__pycache__*') meson.build meson.options pyproject.toml

.PHONY: demo test lint test-checked bench accuracy clean

demo: $(VENV)/geoseg.done $(VENV)/group-demo.done
	$(VENV)/bin/python examples/demo.py build/demo.png

test: $(VENV)/geoseg.done $(VENV)/group-test.done
	$(VENV)/bin/python -m pytest

lint: $(VENV)/group-lint.done $(VENV)/group-build.done
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/cython-lint src/geoseg/_ext/*.pyx src/geoseg/_ext/*.pxd

# Cython's bounds checks cover memoryviews, and AddressSanitizer the kernels' pointers.
test-checked: $(VENV)/group-build.done $(VENV)/group-test.done
	$(BUILD) --upgrade --target build/checked -Cbuild-dir=build/meson-checked \
	    -Csetup-args=-Dboundscheck=true -Csetup-args=-Db_sanitize=address \
	    -Csetup-args=-Doptimization=1 .
	PYTHONPATH=build/checked ASAN_OPTIONS=detect_leaks=0 \
	    LD_PRELOAD="$$($(CC) -print-file-name=libasan.so)" $(VENV)/bin/python -m pytest

bench: $(VENV)/geoseg.done $(VENV)/group-bench.done
	$(VENV)/bin/python bench/race.py $(if $(CASES),--cases "$(CASES)")

accuracy: $(VENV)/geoseg.done $(VENV)/group-bench.done
	$(VENV)/bin/python bench/accuracy.py "$(or $(CASES),$(error name a folder: CASES=...))"

clean:
	rm -rf build

$(VENV)/pip.done:
	$(PYTHON) -m venv $(VENV)
	$(PIP) 'pip>=25.1'
	touch $@

$(VENV)/group-%.done: $(VENV)/pip.done pyproject.toml
	$(PIP) --group $*
	touch $@

$(VENV)/geoseg.done: $(VENV)/group-build.done $(SOURCES)
	$(BUILD) -Cbuild-dir=build/meson .
	touch $@

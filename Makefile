# Each target installs what it needs into a virtual environment under build/.
PYTHON ?= python3
PREFIX ?= $(CURDIR)/build/prefix
VENV := build/venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

PIP := $(VENV)/bin/python -m pip install --quiet
BUILD := $(PIP) --no-build-isolation --no-deps
VALGRIND := valgrind --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=all
VIRTUAL_SCREEN := xvfb-run -a -s "-screen 0 1400x900x24"
SOURCES := $(shell find src codegen packaging -not -path '*__pycache__*') meson.build meson.options pyproject.toml

.PHONY: demo test coverage test-stubs test-viewer test-oldest test-training sanitize
.PHONY: lint lint-ci hooks docs animation clean
.PHONY: wheel test-wheel library test-library
.PHONY: test-aarch64 test-windows wheel-windows build-macos check-msvc
.PHONY: bench bench-lazy bench-tuning accuracy accuracy-sam experiments train

demo: $(VENV)/geoseg.done $(VENV)/group-demo.done
	$(VENV)/bin/python examples/demo.py build/demo.png

test: $(VENV)/geoseg.done $(VENV)/group-test.done
	$(VENV)/bin/python -m pytest $(ARGS)

# Run the tests, and report the lines of Python that they miss. The kernels are not measured.
coverage: $(VENV)/geoseg.done $(VENV)/group-coverage.done
	rm -rf build/coverage
	$(VENV)/bin/coverage run -m pytest $(ARGS)
	$(VENV)/bin/coverage combine --quiet
	$(VENV)/bin/coverage html --quiet
	$(VENV)/bin/coverage report

# Check that each kernel's .pyi file agrees with the compiled module.
test-stubs: $(VENV)/geoseg.done $(VENV)/group-lint.done
	$(VENV)/bin/stubtest --mypy-config-file pyproject.toml \
	    $(subst /,.,$(patsubst src/%.pyi,%,$(wildcard src/geoseg/_ext/*/*.pyi)))

# Drive the napari plugin in a real window. This needs Xvfb, xdotool and Mesa.
test-viewer: $(VENV)/geoseg.done $(VENV)/group-napari.done
	$(VENV)/bin/npe2 validate --imports geoseg
	$(VIRTUAL_SCREEN) $(VENV)/bin/python -m pytest -W ignore tests/napari_plugin/viewer

# Test the wheel with the oldest allowed version of each dependency, in an environment of its own.
# This needs the same programs as `test-viewer`.
test-oldest: wheel
	$(PYTHON) .ci/oldest.py > build/oldest.txt
	$(PYTHON) -m venv --clear build/oldest
	$(VENV)/bin/python -m pip --python build/oldest/bin/python install --quiet \
	    --group napari --constraint build/oldest.txt dist/*.whl
	build/oldest/bin/python -m pytest
	$(VIRTUAL_SCREEN) build/oldest/bin/python -m pytest -W ignore tests/napari_plugin/viewer

lint: $(VENV)/group-lint.done $(VENV)/group-build.done
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/cython-lint $$(find src examples -name '*.pyx' -o -name '*.pxd')

hooks: $(VENV)/group-hooks.done
	$(VENV)/bin/pre-commit install

docs: $(VENV)/geoseg.done $(VENV)/group-docs.done
	rm -rf docs/gallery
	$(VENV)/bin/sphinx-build --fresh-env --fail-on-warning docs build/docs

# Draw the pictures of napari in the README and the docs. This needs the same programs as
# `test-viewer`.
animation: $(VENV)/geoseg.done $(VENV)/group-napari.done
	$(VIRTUAL_SCREEN) $(VENV)/bin/python docs/animation.py docs

# The wheel is built from the sdist, so it has only the changes that are committed.
wheel: $(VENV)/group-wheel.done
	rm -rf dist build/dist
	$(VENV)/bin/python -m build --outdir build/dist
	$(VENV)/bin/auditwheel repair --wheel-dir dist build/dist/*.whl
	cp build/dist/*.tar.gz dist
	$(VENV)/bin/twine check --strict dist/*

test-wheel: wheel
	.ci/test-wheel dist/*.whl

# Build for another platform on x86-64 Linux, and test the wheel in an emulator. ARGS go to pytest.
test-aarch64 test-windows: $(VENV)/geoseg.done $(VENV)/group-extras.done $(VENV)/group-cross.done
	.ci/cross/$(@:test-%=%) $(ARGS)

wheel-windows: $(VENV)/group-cross.done
	.ci/cross/windows-wheel

build-macos: $(VENV)/group-zig.done
	.ci/cross/macos

check-msvc: $(VENV)/group-zig.done
	.ci/cross/msvc

lint-ci:
	.ci/lint

# Install libgeoseg alone, shared and static, with its header and its files for CMake and pkg-config.
library: $(VENV)/group-build.done
	meson setup build/meson-library --prefix "$(PREFIX)" --libdir lib --buildtype release
	meson install -C build/meson-library

test-library: library $(VENV)/geoseg.done
	.ci/test-library "$(PREFIX)"

# Cython's bounds checks cover the memoryviews, and the sanitizers cover the kernels' pointers.
# ASan stops the linker from dropping Python's unused symbols from libgeoseg, so b_lundef is off.
sanitize: $(VENV)/geoseg.done $(VENV)/group-test.done
	CFLAGS="-fno-sanitize-recover=all" $(BUILD) --upgrade --target build/sanitized \
	    -Cbuild-dir=build/meson-sanitized -Csetup-args=-Dboundscheck=true \
	    -Csetup-args=-Db_sanitize=address,undefined -Csetup-args=-Db_lundef=false \
	    -Csetup-args=-Doptimization=1 .
	PYTHONPATH="$(CURDIR)/build/sanitized" ASAN_OPTIONS=detect_leaks=0 \
	    LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CXX) -print-file-name=libstdc++.so)" \
	    $(VENV)/bin/python -m pytest -m "not unsanitized"
	$(MAKE) -C examples/c check clean PYTHON=../../$(VENV)/bin/python RUN="$(VALGRIND)"
	RUN="$(VALGRIND)" .ci/test-cmake \
	    -Dgeoseg_DIR="$$($(VENV)/bin/python -c 'import geoseg; print(geoseg.get_cmake_dir())')"

bench: $(VENV)/geoseg.done $(VENV)/group-bench.done
	$(VENV)/bin/python bench/race.py $(if $(CASES),--cases "$(CASES)")
	$(VENV)/bin/python bench/sizes.py build/sizes.png $(if $(VOLUME),--case "$(VOLUME)")
	$(VENV)/bin/python bench/batch.py

bench-lazy: $(VENV)/geoseg.done $(VENV)/group-napari.done
	$(VENV)/bin/python bench/lazy.py

accuracy: $(VENV)/geoseg.done $(VENV)/group-accuracy.done
	$(VENV)/bin/python bench/accuracy.py "$(or $(CASES),$(error name a folder: CASES=...))" $(ARGS)

accuracy-sam: $(VENV)/group-sam.done
	$(MAKE) accuracy ARGS="--method sam $(ARGS)"

bench-tuning: $(VENV)/geoseg.done $(VENV)/group-accuracy.done
	$(VENV)/bin/python bench/tuning.py "$(or $(CASES),$(error name a folder: CASES=...))" $(ARGS)

# Training resumes from the checkpoints in build/training, and writes the weights there.
train: $(VENV)/geoseg.done $(VENV)/group-train.done
	$(VENV)/bin/python -m training build/training $(ARGS)

test-training: $(VENV)/geoseg.done $(VENV)/group-test.done $(VENV)/group-train.done
	$(VENV)/bin/python -m pytest tests/training

experiments: $(VENV)/geoseg.done $(VENV)/group-experiments.done
	$(VENV)/bin/python -m experiments build/experiments $(if $(CASES),--cases "$(CASES)")

clean:
	rm -rf build

# Each .done file records that something has been installed in the environment.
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

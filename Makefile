# Each target installs what it needs into a virtual environment under build/.
PYTHON ?= python3
PREFIX ?= $(CURDIR)/build/prefix
VENV := build/venv
export PATH := $(CURDIR)/$(VENV)/bin:$(PATH)

PIP := $(VENV)/bin/python -m pip install --quiet
BUILD := $(PIP) --no-build-isolation --no-deps
VALGRIND := valgrind --quiet --error-exitcode=1 --leak-check=full --errors-for-leak-kinds=all
SOURCES := $(shell find src codegen packaging -not -path '*__pycache__*') meson.build meson.options pyproject.toml

.PHONY: demo test test-viewer test-oldest lint wheel test-wheel library sanitize bench accuracy
.PHONY: train test-training bench-tuning accuracy-sam
.PHONY: docs animation bench-lazy experiments test-aarch64 test-windows wheel-windows build-macos check-msvc lint-ci clean

demo: $(VENV)/geoseg.done $(VENV)/group-demo.done
	$(VENV)/bin/python examples/demo.py build/demo.png

test: $(VENV)/geoseg.done $(VENV)/group-test.done
	$(VENV)/bin/python -m pytest

# The plugin, in a real window. It needs Xvfb, xdotool and Mesa.
test-viewer: $(VENV)/geoseg.done $(VENV)/group-napari.done
	$(VENV)/bin/npe2 validate --imports geoseg
	xvfb-run -a -s "-screen 0 1400x900x24" $(VENV)/bin/python -m pytest -W ignore tests/napari_plugin/viewer

# The wheel, in an environment of its own. Its viewer's tests need what `test-viewer` does.
test-oldest: wheel
	$(PYTHON) .ci/oldest.py > build/oldest.txt
	$(PYTHON) -m venv --clear build/oldest
	$(VENV)/bin/python -m pip --python build/oldest/bin/python install --quiet \
	    --group napari --constraint build/oldest.txt dist/*.whl
	build/oldest/bin/python -m pytest
	xvfb-run -a -s "-screen 0 1400x900x24" build/oldest/bin/python -m pytest -W ignore tests/napari_plugin/viewer

lint: $(VENV)/group-lint.done $(VENV)/group-build.done
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/cython-lint $$(find src examples -name '*.pyx' -o -name '*.pxd')

docs: $(VENV)/geoseg.done $(VENV)/group-docs.done
	rm -rf docs/gallery
	$(VENV)/bin/sphinx-build --fresh-env --fail-on-warning docs build/docs

# The pictures of napari in the README and the docs. It needs what `test-viewer` does.
animation: $(VENV)/geoseg.done $(VENV)/group-napari.done
	xvfb-run -a -s "-screen 0 1400x900x24" $(VENV)/bin/python docs/animation.py docs

# The wheel is built from the sdist, which holds what is committed.
wheel: $(VENV)/group-wheel.done
	rm -rf dist build/dist
	$(VENV)/bin/python -m build --outdir build/dist
	$(VENV)/bin/auditwheel repair --wheel-dir dist build/dist/*.whl
	cp build/dist/*.tar.gz dist
	$(VENV)/bin/twine check --strict dist/*

test-wheel: wheel
	.ci/test-wheel dist/*.whl

# Other platforms, from x86-64 Linux. Their masks are compared with this one's. ARGS go to pytest.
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

# libgeoseg alone, shared and static, with its header and the files that CMake and pkg-config read.
library: $(VENV)/group-build.done
	meson setup build/meson-library --prefix "$(PREFIX)" --libdir lib --buildtype release
	meson install -C build/meson-library

# Cython's bounds checks cover memoryviews, and the sanitizers the kernels' pointers. ASan keeps
# every global alive, so this libgeoseg alone has undefined Python symbols.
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

# It resumes from the checkpoints in build/training, and writes the weights there.
train: $(VENV)/geoseg.done $(VENV)/group-train.done
	$(VENV)/bin/python -m training build/training $(ARGS)

test-training: $(VENV)/geoseg.done $(VENV)/group-test.done $(VENV)/group-train.done
	$(VENV)/bin/python -m pytest tests/training

experiments: $(VENV)/geoseg.done $(VENV)/group-experiments.done
	$(VENV)/bin/python -m experiments build/experiments $(if $(CASES),--cases "$(CASES)")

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

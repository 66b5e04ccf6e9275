name: CI

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  check:
    name: make ${{ matrix.targets }} (${{ matrix.python }})
    strategy:
      fail-fast: false
      matrix:
        # `packages` names groups of .ci/install-packages.
        include:
          - { targets: lint, python: "3.11", minutes: 15 }
          - { targets: lint, python: "3.13", minutes: 15 }
          - { targets: docs demo test-stubs, python: "3.13", minutes: 25 }
          - { targets: coverage, python: "3.13", minutes: 40, packages: test }
          - { targets: test-viewer, python: "3.11", minutes: 40, packages: viewer }
          - { targets: test-oldest, python: "3.11", minutes: 50, packages: test viewer }
          - { targets: sanitize, python: "3.11", minutes: 50, packages: compiled }
    runs-on: ubuntu-24.04
    timeout-minutes: ${{ matrix.minutes }}
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - run: .ci/install-packages ${{ matrix.packages }}
        if: matrix.packages
      - run: make ${{ matrix.targets }}
      - uses: actions/upload-artifact@v7
        if: matrix.targets == 'coverage'
        with:
          name: coverage
          path: build/coverage/html

  wheel:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, macos-15-intel]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: "3.13"
      - run: pip install "cibuildwheel>=4,<5"
      - run: cibuildwheel --output-dir dist
      - uses: actions/upload-artifact@v7
        with:
          name: dist-${{ matrix.os }}
          path: dist/*.whl

  # This uses Debian's MinGW, because that is the compiler whose wheel `make test-windows` tests.
  windows-wheel:
    runs-on: ubuntu-24.04
    container: debian:12
    timeout-minutes: 30
    steps:
      - run: >
          apt-get update && apt-get install -y --no-install-recommends
          bzip2 ca-certificates curl gcc gcc-mingw-w64-x86-64-win32 git libc6-dev make python3-venv
      - uses: actions/checkout@v7
      - uses: mamba-org/setup-micromamba@v3
        with:
          init-shell: none
      - run: make wheel-windows
      - uses: actions/upload-artifact@v7
        with:
          name: dist-windows
          path: build/windows/dist/*.whl

  windows-test:
    needs: windows-wheel
    strategy:
      fail-fast: false
      matrix:
        python: ["3.11", "3.13"]
    runs-on: windows-2025
    env:
      # .ci/cross/windows explains this setting.
      OPENBLAS_CORETYPE: Nehalem
    timeout-minutes: 60
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v7
      - uses: actions/setup-python@v7
        with:
          python-version: ${{ matrix.python }}
      - uses: actions/download-artifact@v8
        with:
          name: dist-windows
          path: dist
      - run: python -m pip install "pip>=25.1"
      - run: python -m pip install --only-binary ":all:" --group test dist/*.whl
      - run: python -m pytest

  sdist:
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v7
      - run: pipx run build --sdist
      - uses: actions/upload-artifact@v7
        with:
          name: dist-source
          path: dist/*.tar.gz

  # PyPI trusts this job by its OpenID Connect token, so the repository stores no password.
  publish:
    if: github.event_name == 'push' && github.ref_type == 'tag'
    needs: [check, wheel, windows-test, sdist]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    environment: pypi
    permissions:
      id-token: write
    steps:
      - uses: actions/download-artifact@v8
        with:
          pattern: dist-*
          merge-multiple: true
          path: dist
      - name: Check that the tag names the version that was built
        run: ls "dist/geoseg-${GITHUB_REF_NAME#v}.tar.gz"
      - uses: pypa/gh-action-pypi-publish@release/v1

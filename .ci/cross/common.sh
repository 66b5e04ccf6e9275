# The scripts that build for other platforms share this file. Each one sets `platform` before it
# sources the file, and keeps what it builds in the folder `$work`.
# shellcheck shell=bash disable=SC2154
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
here=$PWD/.ci/cross
work=$PWD/build/$platform
mkdir -p "$work"
export PATH=$PWD/build/venv/bin:$PATH MAMBA_ROOT_PREFIX=$PWD/build/micromamba
export MAMBA_ADD_PIP_AS_PYTHON_DEPENDENCY=false
# The tests start many Python processes, and emulated ones are slow to compile modules.
unset PYTHONDONTWRITEBYTECODE
# An emulated test can take ten times as long as a native one.
export PYTEST_TIMEOUT=6000

# Usage: need FILE_OR_COMMAND:PACKAGE...
# If any of the files or commands is missing, exit with the Debian packages that provide them.
need() {
    local missing=()
    for pair; do
        if ! command -v "${pair%:*}" >/dev/null && [ ! -e "${pair%:*}" ]; then
            missing+=("${pair#*:}")
        fi
    done
    if ((${#missing[@]})); then
        echo "This needs: apt-get install --no-install-recommends ${missing[*]}" >&2
        exit 1
    fi
}

# Usage: from_conda_forge FOLDER MICROMAMBA_ARGUMENT...
# Install packages from conda-forge into the folder, unless an earlier run has done so.
from_conda_forge() {
    if [ -e "$1/done" ]; then
        return
    fi
    if ! command -v micromamba >/dev/null; then
        echo "This needs micromamba on the PATH: https://mamba.readthedocs.io" >&2
        exit 1
    fi
    rm -rf "$1"
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
    touch "$1/done"
}

# Usage: build_wheel PLATFORM_TAG BUILD_DETAILS
# Build one wheel in $work/dist. BUILD_DETAILS is the text of the target Python's build-details.json
# (PEP 739). The caller writes it out, because Python ships that file only from version 3.14.
build_wheel() {
    echo "$2" > "$work/build-details.json"
    rm -rf "$work/dist"
    _PYTHON_HOST_PLATFORM=$1 python -m build --wheel --no-isolation --skip-dependency-check \
        --outdir "$work/dist" -Cbuild-dir="$work/meson" \
        -Csetup-args=--cross-file="$here/$platform.ini" \
        -Csetup-args=-Dpython.build_config="$work/build-details.json" > "$work/build.log" 2>&1 ||
        { tail -n 50 "$work/build.log" && exit 1; }
}

# Usage: install_for PYTHON SITE_PACKAGES UV_ARGUMENT...
# Install the tests' dependencies with uv, which can choose wheels for another platform. Then install
# our wheel with that platform's own pip, which also checks that the wheel's tags suit the platform.
install_for() {
    uv pip install --quiet --only-binary :all: --group test pip --target "${@:2}"
    "$1" -m pip --isolated install --quiet --no-index --no-deps --force-reinstall --no-compile \
        --no-warn-script-location --root-user-action ignore "build/$platform"/dist/*.whl
}

# Usage: compare_masks PYTHON
# Check that the emulated Python finds the same masks as the native one.
compare_masks() {
    python .ci/cross/masks.py save "build/$platform/masks.npz"
    "$1" .ci/cross/masks.py compare "build/$platform/masks.npz"
}

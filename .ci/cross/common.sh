# What the builds for other platforms share. Each sets `platform`, and keeps its files in `$work`.
# shellcheck shell=bash disable=SC2154
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
here=$PWD/.ci/cross
work=$PWD/build/$platform
mkdir -p "$work"
export PATH=$PWD/build/venv/bin:$PATH MAMBA_ROOT_PREFIX=$PWD/build/micromamba
export MAMBA_ADD_PIP_AS_PYTHON_DEPENDENCY=false
unset PYTHONDONTWRITEBYTECODE  # the tests start many processes, and emulated ones compile slowly

# need FILE_OR_COMMAND:PACKAGE... names every Debian package that is missing.
need() {
    local missing=()
    for pair; do
        command -v "${pair%:*}" >/dev/null || [ -e "${pair%:*}" ] || missing+=("${pair#*:}")
    done
    if ((${#missing[@]})); then
        echo "This needs: apt-get install --no-install-recommends ${missing[*]}" >&2
        exit 1
    fi
}

# from_conda_forge FOLDER ARGUMENT... installs packages there, unless that has been done.
from_conda_forge() {
    [ -e "$1/done" ] && return
    if ! command -v micromamba >/dev/null; then
        echo "This needs micromamba on the PATH: https://mamba.readthedocs.io" >&2
        exit 1
    fi
    rm -rf "$1"
    micromamba create --quiet --yes --override-channels --channel conda-forge --prefix "$@"
    touch "$1/done"
}

# build_wheel TAG BUILD_DETAILS leaves one wheel in $work/dist. The second argument is the target
# Python's build-details.json (PEP 739), which Python has only since 3.14.
build_wheel() {
    echo "$2" > "$work/build-details.json"
    rm -rf "$work/dist"
    _PYTHON_HOST_PLATFORM=$1 python -m build --wheel --no-isolation --skip-dependency-check \
        --outdir "$work/dist" -Cbuild-dir="$work/meson" \
        -Csetup-args=--cross-file="$here/$platform.ini" \
        -Csetup-args=-Dpython.build_config="$work/build-details.json" > "$work/build.log" 2>&1 ||
        { tail -n 50 "$work/build.log" && exit 1; }
}

# install_for PYTHON SITE_PACKAGES UV_ARGUMENT... installs the tests' needs, and then the wheel. uv
# picks another platform's wheels, and that platform's own pip then judges ours.
install_for() {
    uv pip install --quiet --only-binary :all: --group test pip --target "${@:2}"
    "$1" -m pip --isolated install --quiet --no-index --no-deps --force-reinstall --no-compile \
        --no-warn-script-location --root-user-action ignore "build/$platform"/dist/*.whl
}

# compare_masks PYTHON
compare_masks() {
    python .ci/cross/masks.py save "build/$platform/masks.npz"
    "$1" .ci/cross/masks.py compare "build/$platform/masks.npz"
}

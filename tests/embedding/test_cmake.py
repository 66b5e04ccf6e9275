"""The versions that CMake's `find_package` accepts. .ci/test-cmake builds and runs a program."""

import shutil
import subprocess

import pytest

import geoseg

pytestmark = pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")

# A range of versions needs CMake 3.19.
PROJECT = """
cmake_minimum_required(VERSION 3.19)
project(user LANGUAGES NONE)
find_package(geoseg {wanted} REQUIRED)
"""


@pytest.mark.unsanitized
@pytest.mark.parametrize(
    ("wanted", "is_accepted"),
    [
        ("", True),
        ("0.1", True),
        ("{installed} EXACT", True),
        ("99", False),
        ("0.0.1...{installed}", True),
        ("0.0.1...<99", True),
        ("0.0.1...<{installed}", False),
        ("0.0.1...0.0.9", False),
    ],
)
def test_a_program_gets_only_a_version_that_it_asks_for(tmp_path, wanted, is_accepted):
    wanted = wanted.format(installed=geoseg.__version__)
    (tmp_path / "CMakeLists.txt").write_text(PROJECT.format(wanted=wanted))
    command = ["cmake", "-S", tmp_path, "-B", tmp_path / "build"]
    done = subprocess.run(
        [*command, f"-Dgeoseg_DIR={geoseg.get_cmake_dir()}"], capture_output=True, text=True
    )
    if is_accepted:
        assert done.returncode == 0, done.stderr
    else:
        assert "considered but not accepted" in done.stderr

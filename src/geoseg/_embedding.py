"""The folders in which a build system finds libgeoseg, its header and its CMake package."""

from importlib import resources
from pathlib import Path


def _installed_folder(name: str) -> str:
    """Return the path on disk of a folder inside the package."""
    # In an editable install only files have real paths, so this takes the parent of a file.
    entries = resources.files("geoseg").joinpath(name).iterdir()
    file = next(entry for entry in entries if entry.is_file())
    return str(Path(str(file)).parent)


def get_include() -> str:
    """Return the folder that holds the C header ``geoseg.h``.

    Returns
    -------
    str
        The path to add to the compiler's include path.

    Examples
    --------
    >>> import os, geoseg
    >>> os.listdir(geoseg.get_include())
    ['geoseg.h']
    """
    return _installed_folder("include")


def get_library_dir() -> str:
    """Return the folder that holds the shared library ``libgeoseg``, which needs no Python.

    Returns
    -------
    str
        The path to add to the linker's search path. Its subfolder ``pkgconfig`` holds
        ``geoseg.pc``.

    Examples
    --------
    >>> import os, geoseg
    >>> any("geoseg." in name for name in os.listdir(geoseg.get_library_dir()))
    True
    """
    return _installed_folder("lib")


def get_cmake_dir() -> str:
    """Return the folder that holds geoseg's CMake package.

    Returns
    -------
    str
        The path to give CMake as ``geoseg_DIR``, so that ``find_package(geoseg)`` succeeds.

    Examples
    --------
    >>> import os, geoseg
    >>> "geoseg-config.cmake" in os.listdir(geoseg.get_cmake_dir())
    True
    """
    return _installed_folder("lib/cmake/geoseg")

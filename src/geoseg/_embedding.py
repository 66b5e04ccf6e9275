"""Where a compiler finds libgeoseg."""

from importlib import resources
from pathlib import Path


def _folder(name: str) -> str:
    # An editable install knows where each file is, but has no such folder.
    file = next(f for f in resources.files("geoseg").joinpath(name).iterdir() if f.is_file())
    return str(Path(str(file)).parent)


def get_include() -> str:
    """Return the folder that holds the C header ``geoseg.h``.

    Returns
    -------
    str

    Examples
    --------
    >>> import os, geoseg
    >>> os.listdir(geoseg.get_include())
    ['geoseg.h']
    """
    return _folder("include")


def get_library_dir() -> str:
    """Return the folder that holds the shared library ``libgeoseg``, which needs no Python.

    Returns
    -------
    str

    Examples
    --------
    >>> import os, geoseg
    >>> any("geoseg." in name for name in os.listdir(geoseg.get_library_dir()))
    True
    """
    return _folder("lib")


def get_cmake_dir() -> str:
    """Return the folder that holds geoseg's CMake package, to be given as ``geoseg_DIR``.

    Returns
    -------
    str

    Examples
    --------
    >>> import os, geoseg
    >>> "geoseg-config.cmake" in os.listdir(geoseg.get_cmake_dir())
    True
    """
    return _folder("lib/cmake/geoseg")

"""Build the extension. It needs no include path and links to nothing."""

from Cython.Build import cythonize
from setuptools import setup

setup(ext_modules=cythonize("nearest.pyx"), py_modules=[])

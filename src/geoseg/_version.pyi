# The build generates this module from _version.py.in.
__version__: str

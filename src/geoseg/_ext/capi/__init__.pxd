# This package implements libgeoseg: the C functions that include/geoseg.h declares.
#
# It is compiled into a library that runs without Python, so nothing here may use a Python object or
# a module-level variable.
#
# Most functions return a status of geoseg.h, in which OK is 0. So a chain such as
# `check(...) or step(...)` runs its calls in order, and gives the status of the first that fails.

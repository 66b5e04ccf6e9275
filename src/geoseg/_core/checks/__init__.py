"""The one place where a caller's arguments are checked, and converted for the kernels.

Most functions here are named after the kind of value that they check. Each returns the value in
the form that the rest of the package uses, or raises a `TypeError` or a `ValueError`. A parameter
called `name` is the argument's name in the public call, for the error message.
"""

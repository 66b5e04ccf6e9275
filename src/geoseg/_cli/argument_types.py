"""Converters from the text of a flag to its value, for the ``type=`` of argparse.

A batch recognises its finished rows by a hash that includes the `repr` of these values. So never
change the types that a converter returns: if ``20`` became ``20.0``, finished rows would run again.
"""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable
from types import ModuleType


def numbers(text: str) -> tuple[float, ...]:
    """Parse finite numbers with commas between them, such as ``12,48.5``."""
    message = f"{text!r} is not numbers with commas between them"
    try:
        values = tuple(float(part) for part in text.split(","))
    except ValueError:
        raise ArgumentTypeError(message) from None
    if not all(math.isfinite(value) for value in values):
        raise ArgumentTypeError(message)
    return values


def parameter(text: str) -> tuple[str, object]:
    """Parse ``NAME=VALUE``, whose value is a number, several numbers or ``none``."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    name = name.replace("-", "_")
    if value.lower() == "none":
        return name, None
    # Whole numbers become ints, which a count such as max_iter must be.
    values = tuple(int(number) if number.is_integer() else number for number in numbers(value))
    if len(values) == 1:
        return name, values[0]
    return name, values


def parameter_values(text: str) -> tuple[str, tuple[object, ...]]:
    """Parse ``NAME=V1,V2`` as `parameter` does, but give a tuple even for one value."""
    name, value = parameter(text)
    if isinstance(value, tuple):
        return name, value
    return name, (value,)


def time_index(text: str) -> int:
    """Parse the index of a time point."""
    if not re.fullmatch(r"[0-9]{1,9}", text):
        raise ArgumentTypeError(f"{text!r} is not a whole number from 0")
    return int(text)


def names(text: str) -> list[str]:
    """Parse names with commas between them."""
    return [name.strip() for name in text.split(",")]


def class_names(module: ModuleType) -> list[str]:
    """Return the names of a module's public classes."""
    return [name for name in module.__all__ if isinstance(getattr(module, name), type)]


def class_in(module: ModuleType) -> Callable[[str], object]:
    """Return a converter from a name to one of a module's public classes.

    Letter case, hyphens and underscores are ignored, so ``primal-dual`` names `PrimalDual`.
    """
    choices = class_names(module)

    def find_class(text: str) -> object:
        wanted = re.sub("[-_]", "", text.lower())
        for name in choices:
            if name.lower() == wanted:
                return getattr(module, name)
        raise ArgumentTypeError(f"{text!r} is not one of {', '.join(choices)}")

    return find_class

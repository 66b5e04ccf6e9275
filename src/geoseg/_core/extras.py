"""The libraries that only some features need."""

from collections.abc import Iterator
from contextlib import contextmanager


class MissingExtraError(ModuleNotFoundError):
    """A feature needs a library that is not installed."""


@contextmanager
def needs(extra: str, feature: str) -> Iterator[None]:
    """Wrap a feature's imports, so that a missing library says what to install."""
    try:
        yield
    except MissingExtraError:
        raise
    except ModuleNotFoundError as error:
        library = str(error.name).partition(".")[0]
        raise MissingExtraError(
            f"{feature} needs {library}: pip install 'geoseg[{extra}]'", name=error.name
        ) from error

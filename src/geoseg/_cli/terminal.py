"""Progress bars, and silencing what other libraries print."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO

from tqdm import tqdm


@contextmanager
def silence_libraries() -> Iterator[TextIO]:
    """Drop what libraries print, even from C++, and yield the real standard error."""
    for stream in sys.stdout, sys.stderr:
        stream.flush()
    kept = {number: os.dup(number) for number in (1, 2)}
    with (
        open(os.devnull, "w") as nowhere,  # noqa: PTH123
        open(kept[2], "w", buffering=1, errors="backslashreplace", closefd=False) as terminal,
    ):
        try:
            for number in kept:
                os.dup2(nowhere.fileno(), number)
            yield terminal
        finally:
            for stream in sys.stdout, sys.stderr, terminal:
                stream.flush()
            for number, copy in kept.items():
                os.dup2(copy, number)
                os.close(copy)


def bar(terminal: TextIO, **options: Any) -> Any:  # noqa: ANN401
    """Return a progress bar that shows only on a terminal, and only for long work."""
    return tqdm(file=terminal, disable=None, delay=0.5, leave=False, **options)

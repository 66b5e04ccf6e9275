"""The table of what became of each row."""

import re
from typing import Any, NamedTuple

from geoseg._batch.manifest import Entry
from geoseg.io._spreadsheets import as_text, encoded_rows

_FIGURES = "pixels", "size", "unit", "seconds"


class Outcome(NamedTuple):
    """What became of a row."""

    entry: Entry
    status: str  # done, kept, failed or waiting
    summary: dict[str, Any] | None = None
    message: str = ""


def _as_path(name: str) -> str:
    """Put ./ before a name that a spreadsheet could take for a formula, a number or a date."""
    safe = not name or re.match(r"/|[A-Za-z]:[/\\]|\.\.?/|[^\W\d_].*\.[A-Za-z]+$", name)
    return name if safe else f"./{name}"


def _row(outcome: Outcome) -> list[object]:
    entry, status, summary, message = outcome
    pixels, size, unit, seconds = ((summary or {}).get(name, "") for name in _FIGURES)
    figures = pixels, size and round(size, 9), as_text(unit), seconds and round(seconds, 4)
    names = _as_path(entry.image), _as_path(entry.output)
    confidence = (summary or {}).get("confidence")  # an older journal has none
    confidence = "" if confidence is None else round(confidence, 4)
    return [entry.line, *names, status, *figures, as_text(message), confidence]


def encoded(outcomes: list[Outcome]) -> bytes:
    """Return the table as CSV."""
    header = ["line", "image", "output", "status", *_FIGURES, "message", "confidence"]
    return encoded_rows(header, map(_row, outcomes))

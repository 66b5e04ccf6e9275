"""The table of what became of each row."""

import csv
import io
import re
from typing import Any, NamedTuple

from geoseg._batch.manifest import Entry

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


def _as_text(text: str) -> str:
    return f"'{text}" if text.lstrip().startswith(tuple("=+-@")) else text


def encoded(outcomes: list[Outcome]) -> bytes:
    """Return CSV, with the byte-order mark by which spreadsheets know UTF-8."""
    text = io.StringIO()
    text.write(
        ",".join(["line", "image", "output", "status", *_FIGURES, "message", "confidence"]) + "\r\n"
    )
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)
    for entry, status, summary, message in outcomes:
        pixels, size, unit, seconds = ((summary or {}).get(name, "") for name in _FIGURES)
        figures = pixels, size and round(size, 9), _as_text(unit), seconds and round(seconds, 4)
        names = _as_path(entry.image), _as_path(entry.output)
        confidence = (summary or {}).get("confidence")  # an older journal has none
        confidence = "" if confidence is None else round(confidence, 4)
        writer.writerow([entry.line, *names, status, *figures, _as_text(message), confidence])
    return text.getvalue().encode("utf-8-sig", "backslashreplace")

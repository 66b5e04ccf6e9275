"""The report: a CSV table of what became of each row of a batch."""

import re
from typing import Literal, NamedTuple

from geoseg._batch.manifest import Entry
from geoseg._job import Summary
from geoseg.io._spreadsheets import as_text, encoded_rows

_COLUMNS = (
    "line",
    "image",
    "output",
    "status",
    "pixels",
    "size",
    "unit",
    "seconds",
    "message",
    "confidence",
)
# Rounding a size this finely removes only the noise of floating point, as in 28.250000000000004.
_SIZE_DECIMALS = 9
_OTHER_DECIMALS = 4

# If a path starts in one of these ways, a spreadsheet reads it as plain text.
_PLAIN_TEXT_PATH = re.compile(
    r"""
    /                         # It is an absolute POSIX path.
    | [A-Za-z]:[/\\]          # It is an absolute Windows path.
    | \.\.?/                  # It starts with ./ or ../ already.
    | [^\W\d_].*\.[A-Za-z]+$  # It starts with a letter, and has an ending such as .png.
    """,
    re.VERBOSE,
)


class Outcome(NamedTuple):
    """What became of one row of a manifest."""

    entry: Entry
    # A row is "done" if this run segmented it, "kept" if an earlier run did, and "waiting" if the
    # batch stopped before the row was finished.
    status: Literal["done", "kept", "failed", "waiting"]
    # Only a row that is done or kept has a summary, with its mask's size and other measures.
    summary: Summary | None = None
    # This says why the row failed.
    message: str = ""


def encode(outcomes: list[Outcome]) -> bytes:
    """Return the contents of the report."""
    return encoded_rows(_COLUMNS, map(_cells, outcomes))


def _cells(outcome: Outcome) -> list[object]:
    """Return one row of the report, in the order of `_COLUMNS`."""
    summary = outcome.summary or {}
    return [
        outcome.entry.line,
        _path_as_text(outcome.entry.image),
        _path_as_text(outcome.entry.output),
        outcome.status,
        summary.get("pixels", ""),
        _round_or_blank(summary.get("size"), _SIZE_DECIMALS),
        as_text(summary.get("unit", "")),
        _round_or_blank(summary.get("seconds"), _OTHER_DECIMALS),
        as_text(outcome.message),
        # The paper's models give no confidence. The summary of a kept row is read back from the
        # batch's journal file, and may lack the key altogether.
        _round_or_blank(summary.get("confidence"), _OTHER_DECIMALS),
    ]


def _round_or_blank(value: float | None, decimals: int) -> float | str:
    return "" if value is None else round(value, decimals)


def _path_as_text(path: str) -> str:
    """Put ./ before a path that a spreadsheet could take for a formula, a number or a date.

    Unlike the apostrophe that `as_text` adds, this leaves a path that still names the same file.
    """
    if not path or _PLAIN_TEXT_PATH.match(path):
        return path
    return f"./{path}"

"""CSV that a spreadsheet opens with its text unchanged."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
_NOT_TEXT = re.compile(
    r"\s*[=+\-@#'].*|\s*(true|false)\s*"  # a formula, an error, a quote or a truth value
    rf"|(?=.*\d)([\d\s.,:/%$€£()e+-]|[ap]m|{_MONTH})+",  # a number, a date or a time
    re.IGNORECASE | re.DOTALL,
)
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # All but the tab and the line feed.


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for something else."""
    return f"'{text}" if _NOT_TEXT.fullmatch(text) else text


def _escaped(row: Sequence[object]) -> list[object]:
    """Spell out the control characters, which would drive a terminal that prints the table."""
    return [
        _CONTROL.sub(lambda found: ascii(found[0])[1:-1], cell) if isinstance(cell, str) else cell
        for cell in row
    ]


def encoded_rows(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return CSV, with the byte-order mark by which spreadsheets know UTF-8."""
    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_escaped, rows))
    return text.getvalue().encode("utf-8-sig", "backslashreplace")

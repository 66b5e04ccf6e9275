"""Writing CSV that a spreadsheet opens without turning text into formulas, numbers or dates."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from geoseg.io._errors import escaped

_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*+"
# A spreadsheet takes these first characters to start a formula, an error value or quoted text.
_FORMULA = r"\s*[=+\-@#'].*"
_TRUTH_VALUE = r"\s*(true|false)\s*"
# This matches text that has a digit, and has nothing that cannot be part of a number, date or time.
_NUMBER_OR_DATE = rf"(?=.*\d)([\d\s.,:/%$€£()e+-]|[ap]m|{_MONTH})+"
_NOT_TEXT = re.compile(f"{_FORMULA}|{_TRUTH_VALUE}|{_NUMBER_OR_DATE}", re.IGNORECASE | re.DOTALL)
# These are all the control characters but the tab and the line feed.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def as_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for something else."""
    return f"'{text}" if _NOT_TEXT.fullmatch(text) else text


def _escape_controls(row: Sequence[object]) -> list[object]:
    """Escape a row's control characters, which a terminal that prints the table would obey."""
    return [
        _CONTROL.sub(lambda found: escaped(found[0]), cell) if isinstance(cell, str) else cell
        for cell in row
    ]


def encoded_rows(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """Return CSV in UTF-8, with a byte-order mark so that spreadsheets detect the encoding."""
    text = io.StringIO()
    csv.writer(text).writerow(header)
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_escape_controls, rows))
    return text.getvalue().encode("utf-8-sig", "backslashreplace")

"""Tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

_LARGEST = 256 << 20  # bytes
_MOST_COLUMNS = 4096
_TITLE_LINES = 100  # within which the header must be
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 may be a decimal or a thousand.
_THOUSANDS_MARK = re.compile(r"\.(?=\d{3},)|,(?=\d{3}\.)")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?")
_LONGEST_NUMBER = 99
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Row(NamedTuple):
    """One row's cells, by the names of their columns."""

    line: int
    cells: dict[str, str]  # one that the row lacks is empty
    error: str | None  # why the cells may be in the wrong columns
    extra: list[str]  # The cells beyond the last column that has a name.


class Table(NamedTuple):
    """The rows under a header."""

    line: int
    columns: list[str]  # their `plain` names
    names: list[str]  # as they are written
    title: str  # the text down to the end of the header
    separator: str
    rows: Iterable[Row]  # This can be gone through many times.


def decodings(path: Path) -> list[str]:
    """Return a file's text. If it does not show its encoding, return each text that it may be."""
    data, size = bytearray(), path.stat().st_size  # a pipe's is 0, so what is read counts too
    with path.open("rb") as file:
        # In parts, since Windows would set aside memory for all that one call asks for.
        while max(size, len(data)) <= _LARGEST and (part := file.read(1 << 20)):
            data += part
    if max(size, len(data)) > _LARGEST:
        raise ValueError(f"it is over the limit of {_LARGEST >> 20} MB for a table or markups")
    if data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is not a text table; save it as CSV")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data.count(0) > len(data) // 4:
        marked = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        return [data.decode(marked or "utf-8").translate(_INVISIBLE)]
    except UnicodeDecodeError as error:
        if marked:
            raise ValueError(f"it starts as {marked} text, but byte {error.start} is not") from None
        texts = (data.decode(name, "replace").translate(_INVISIBLE) for name in _CODE_PAGES)
        return list(dict.fromkeys(text for text in texts if "\ufffd" not in text))


def plain(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.casefold())


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's last line and its cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num} has a cell over the limit of {csv.field_size_limit():,} "
            "characters; is a quote left open?"
        ) from error


def _header(
    text: str, is_header: Callable[[list[str]], bool], wanted: str
) -> tuple[int, str, list[str]]:
    """Find the first row that is a header under any separator: its line, separator and names."""
    found, errors = [], []
    for separator in ",;\t| ":
        try:
            for line, names in takewhile(
                lambda row: row[0] <= _TITLE_LINES, _records(text, separator)
            ):
                if is_header(list(map(plain, names))):
                    found.append((line, separator, names))
                    break
        except ValueError as error:
            errors.append(error)
    if found:  # Try the space separator last, since a title splits into words too.
        return min(found, key=lambda each: (each[1] == " ", each[0]))
    if errors:
        raise errors[0]
    if not (start := re.search(r"\S", text)):
        raise ValueError(f"it is empty; it needs {wanted}")
    first = len(text[: start.end()].splitlines())
    raise ValueError(
        f"line {first} is not a header, nor is any other of the first {_TITLE_LINES}; it needs "
        f"{wanted}"
    )


def parse(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Return the table below the first row that is a header."""
    start, separator, names = _header(text, is_header, wanted)
    columns = list(map(plain, names))
    if len(columns) > _MOST_COLUMNS:
        raise ValueError(f"line {start} is over the limit of {_MOST_COLUMNS} columns")
    for name, count in Counter(filter(None, columns)).items():
        if count > 1:
            raise ValueError(f"line {start} has two columns named {name}")
    title = "".join(islice(io.StringIO(text, newline=None), start))
    return Table(start, columns, names, title, separator, _Rows(text, separator, start, columns))


@dataclass(frozen=True)
class _Rows:
    """Parses the rows anew for each loop. A list of them would take 100 times the file's size."""

    text: str
    separator: str
    header_line: int
    columns: list[str]

    def __iter__(self) -> Iterator[Row]:
        columns, count = self.columns, 0
        named = max(i for i, name in enumerate(columns) if name) + 1
        for line, cells in _records(self.text, self.separator):
            if line <= self.header_line or not any(cells) or self._repeats_header(cells):
                continue
            if cells[0].startswith("#") and (cells[0][1:2] in " " or not any(cells[1:])):
                continue
            # A last column with no name may number the rows. Any other extra cell means that an
            # unquoted separator shifted the row.
            extra, error, count = [cell for cell in cells[named:] if cell], None, count + 1
            if extra and (any(cells[len(columns) :]) or extra != [str(count)]):
                error = f"it has more cells than the header; does one hold a {self.separator!r}?"
            # Of the columns with no name, the first is kept.
            pairs = reversed(list(zip(columns, cells, strict=False)))
            yield Row(line, defaultdict(str, pairs), error, extra)

    def _repeats_header(self, cells: list[str]) -> bool:
        pairs = zip(cells, self.columns, strict=False)
        return len(cells) == len(self.columns) and all(plain(cell) == name for cell, name in pairs)


@dataclass(frozen=True)
class _SomeRows:
    """The rows that pass a test, with no list of them."""

    rows: Iterable[Row]
    test: Callable[[Row], bool]

    def __iter__(self) -> Iterator[Row]:
        return filter(self.test, self.rows)


def only(table: Table, test: Callable[[Row], bool]) -> Table:
    """Return a table of the rows that pass a test."""
    return table._replace(rows=_SomeRows(table.rows, test))


@lru_cache(maxsize=4096)
def _tidied(cell: str) -> str:
    """Drop the spaces and apostrophes that group a number's digits."""
    return re.sub(r"[\s'’]", "", normalize("NFKC", cell)).replace("−", "-")


def numbers(table: Table, columns: list[str], longest: float) -> NDArray[np.float64]:
    """Read some columns, with either decimal mark. No number in them reaches `longest`."""
    cells = (_tidied(row.cells[name]) for row in table.rows for name in columns)
    certain = (re.findall("[.,]", cell) for cell in cells if not _GROUPED.fullmatch(cell))
    decimal_marks = {found[-1] for found in certain if found}

    def number(row: Row, name: str) -> float:
        cell = _tidied(row.cells[name])
        if _GROUPED.fullmatch(cell) and cell[-4] not in decimal_marks:
            whole = re.sub("[.,]", "", cell)
            if abs(int(whole)) < longest and decimal_marks:
                cell = whole
            elif abs(int(whole)) < longest and (table.separator != "," or "," in cell):
                raise ValueError(
                    f"line {row.line}: {name} is {cell}, which may be a decimal or {whole}; "
                    "save the numbers with no thousands separator and another count of decimals"
                )
        cell = _THOUSANDS_MARK.sub("", cell).replace(",", ".")
        if not _NUMBER.fullmatch(cell) or len(cell) > _LONGEST_NUMBER:
            given = row.cells[name][:40]
            raise ValueError(f"line {row.line}: {name} must be a number, not {given!r}")
        return float(cell)

    values = (number(row, name) for row in table.rows for name in columns)
    return np.fromiter(values, np.float64).reshape(-1, len(columns))


def whole_number(cell: str) -> str:
    """Drop the decimals that a spreadsheet may give to a whole number, and keep other text."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)

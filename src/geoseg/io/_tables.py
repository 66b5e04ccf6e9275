"""Tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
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
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))


class Row(NamedTuple):
    """One row's cells, by the names of their columns."""

    line: int
    cells: dict[str, str]  # one that the row lacks is empty
    error: str | None  # why the cells may be in the wrong columns


class Table(NamedTuple):
    """The rows under a header."""

    line: int
    columns: list[str]  # their `plain` names
    names: list[str]  # as they are written
    title: str  # the text down to the end of the header
    separator: str
    rows: list[Row]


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
    if found:  # under spaces, a title's words could pass for a header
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
    rows: list[Row] = []
    named = max(i for i, name in enumerate(columns) if name) + 1
    for line, cells in _records(text, separator):
        if line <= start or not any(cells) or list(map(plain, cells)) == columns:
            continue
        if cells[0].startswith("#") and (cells[0][1:2] in " " or not any(cells[1:])):
            continue
        # A last column with no name may number the rows. Anything else there has been pushed out.
        extra, error = [cell for cell in cells[named:] if cell], None
        if extra and (any(cells[len(columns) :]) or extra != [str(len(rows) + 1)]):
            error = f"it has more cells than the header; does one hold a {separator!r}?"
        # Of the columns with no name, the first is kept.
        pairs = reversed(list(zip(columns, cells, strict=False)))
        rows.append(Row(line, defaultdict(str, pairs), error))
    title = "".join(islice(io.StringIO(text, newline=None), start))
    return Table(start, columns, names, title, separator, rows)


def numbers(table: Table, columns: list[str], longest: float) -> NDArray[np.float64]:
    """Read some columns, with either decimal mark. No number in them reaches `longest`."""
    cells = [
        re.sub(r"[\s'’]", "", normalize("NFKC", row.cells[a])).replace("−", "-")
        for row in table.rows
        for a in columns
    ]
    grouped = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 could be either
    marks = {
        re.findall("[.,]", c)[-1]
        for c in cells
        if re.search("[.,]", c) and not grouped.fullmatch(c)
    }
    values = []
    for index, cell in enumerate(cells):
        line, name = table.rows[index // len(columns)].line, columns[index % len(columns)]
        whole = re.sub("[.,]", "", cell)
        if grouped.fullmatch(cell) and cell[-4] not in marks and abs(int(whole)) < longest:
            if marks:
                cell = whole
            elif table.separator != "," or "," in cell:
                raise ValueError(
                    f"line {line}: {name} is {cell}, which may be a decimal or {whole}; "
                    "save the numbers with no thousands separator and another count of decimals"
                )
        cell = re.sub(r"\.(?=\d{3},)|,(?=\d{3}\.)", "", cell).replace(",", ".")
        if not re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?", cell) or len(cell) > 99:
            given = table.rows[index // len(columns)].cells[name]
            raise ValueError(f"line {line}: {name} must be a number, not {given[:40]!r}")
        values.append(float(cell))
    return np.reshape(values, (-1, len(columns)))

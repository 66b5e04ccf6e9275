"""Tables, as people and spreadsheets save them."""

import codecs
import csv
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

_LARGEST = 1 << 28  # bytes; a larger file is some other thing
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
    cells: dict[str, str]
    error: str | None  # why the cells may be in the wrong columns


class Table(NamedTuple):
    """The rows under a header."""

    line: int
    columns: list[str]
    separator: str
    rows: list[Row]


def decodings(path: Path) -> list[str]:
    """Return a file's text. If it does not show its encoding, return each text that it may be."""
    with path.open("rb") as file:
        data = file.read(_LARGEST + 1)
    if len(data) > _LARGEST or data.startswith((b"PK\3\4", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is not a text table; save it as CSV")
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if marked is None and data.count(0) > len(data) // 4:
        marked = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    if marked:
        return [data.decode(marked).translate(_INVISIBLE)]
    try:
        return [data.decode().translate(_INVISIBLE)]
    except UnicodeDecodeError:
        texts = (data.decode(name, "replace").translate(_INVISIBLE) for name in _CODE_PAGES)
        return list(dict.fromkeys(text for text in texts if "\ufffd" not in text))


def plain(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.casefold())


def parse(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Find the first row that is a header, under any separator, and return the table below it."""
    found = []
    for separator in ",;\t| ":
        source = io.StringIO(text, newline=None)
        reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
        for cells in reader:
            if reader.line_num > 100:
                break
            if is_header(columns := list(map(plain, cells))):
                # Under spaces, a title's words could pass for a header.
                found.append((separator == " ", reader.line_num, separator, columns, reader))
                break
    if not found:
        first = next((n for n, line in enumerate(text.splitlines(), 1) if line.strip()), 0)
        cause = f"line {first} is not a header, nor is any below it" if first else "it is empty"
        raise ValueError(f"{cause}; it needs {wanted}")
    _, line, separator, columns, reader = min(found, key=lambda each: each[:2])
    for name in filter(None, columns):
        if columns.count(name) > 1:
            raise ValueError(f"line {line} has two columns named {name}")
    rows = []
    for row in reader:
        cells = [cell.strip() for cell in row]
        if not any(cells) or list(map(plain, cells)) == columns:
            continue
        if cells[0].startswith("#") and (cells[0][1:2] in " " or not any(cells[1:])):
            continue
        named = max(i for i, name in enumerate(columns) if name) + 1
        error = None
        if any(cells[named:]):
            error = f"it has more cells than the header; does one hold a {separator!r}?"
        rows.append(Row(reader.line_num, _by_name(columns, cells), error))
    return Table(line, columns, separator, rows)


def _by_name(columns: list[str], cells: list[str]) -> dict[str, str]:
    """Pair them. Of the columns with no name, keep the first, which may number the rows."""
    return dict(reversed(list(zip(columns, cells + [""] * len(columns), strict=False))))

"""Reading text tables as people and spreadsheets save them.

The encoding, the separator, the header's line and the decimal mark are all detected. A number that
could be read in two ways is refused.
"""

import codecs
import csv
import io
import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# These limits bound the time and memory that a wrong or hostile file can take.
_MOST_BYTES = 256 << 20
_MOST_COLUMNS = 4096
_LAST_HEADER_LINE = 100
_LONGEST_NUMBER = 99

_BYTES_PER_READ = 1 << 20
# An .xlsx or .ods file starts as a ZIP archive does, and an .xls file as an OLE container.
_WORKBOOK_SIGNATURES = b"PK\3\4", b"\xd0\xcf\x11\xe0"
# UTF-32 comes first, since its little-endian mark starts with UTF-16's.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Text that is not Unicode is tried in each of these encodings.
_CODE_PAGES = "cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gbk", "cp949"
# With this table, str.translate deletes the byte-order mark, the zero-width space, the marks of
# text direction and DOS' end-of-file character.
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_SEPARATORS = ",;\t| "

# In a number such as 1,234 or 1.234, the mark may separate decimals or thousands.
_AMBIGUOUS_NUMBER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
# In 1.234,5 or 1,234.5, the first mark can only separate thousands.
_THOUSANDS_MARK = re.compile(r"\.(?=\d{3},)|,(?=\d{3}\.)")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,2})?")


class Row(NamedTuple):
    """One row of a table.

    Attributes
    ----------
    line : int
        The number of the row's last line in the file, from 1.
    cells : dict
        The text of each cell, by its name in `Table.columns`. Any other key gives an empty string.
    error : str or None
        The reason why the cells may be in the wrong columns, if there is one.
    extra : list of str
        The non-empty cells after the last named column.
    """

    line: int
    cells: dict[str, str]
    error: str | None
    extra: list[str]


class Table(NamedTuple):
    """A header and the rows under it.

    Attributes
    ----------
    line : int
        The number of the header's line in the file, from 1.
    columns : list of str
        The names of the columns, after `normalise`.
    names : list of str
        The names of the columns as the file spells them.
    title : str
        The file's text from its start to the end of the header.
    separator : str
        The character between cells.
    rows : iterable of Row
        The rows, which can be iterated over more than once.
    """

    line: int
    columns: list[str]
    names: list[str]
    title: str
    separator: str
    rows: Iterable[Row]


class _TableHeader(NamedTuple):
    """A row that is a table's header if the text is split at `separator`."""

    line: int
    separator: str
    names: list[str]


def _read_within_limit(path: Path) -> bytearray:
    """Return a file's bytes, or refuse a file that is too large."""
    # A pipe's stated size is 0, so the bytes that arrive are counted as well.
    stated_size, data = path.stat().st_size, bytearray()
    with path.open("rb") as file:
        while max(stated_size, len(data)) <= _MOST_BYTES:
            # Read in parts, since Windows commits memory for all the bytes that one call asks for.
            part = file.read(_BYTES_PER_READ)
            if not part:
                return data
            data += part
    raise ValueError(f"it is over the limit of {_MOST_BYTES >> 20} MB for a table or markups")


def _wide_encoding(data: bytearray) -> str | None:
    """Return the encoding of text in UTF-16 or UTF-32, or None for any other text."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a byte-order mark, UTF-16 is recognised by the zero byte in each ASCII character.
    if data.count(0) > len(data) // 4:
        return "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    return None


def decodings(path: Path) -> list[str]:
    """Return the texts that a file may hold.

    A Unicode file gives one text. Any other gives each distinct text that a code page decodes.
    """
    data = _read_within_limit(path)
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise ValueError("it is not a text table; save it as CSV")
    wide = _wide_encoding(data)
    try:
        return [data.decode(wide or "utf-8").translate(_INVISIBLE)]
    except UnicodeDecodeError as error:
        if wide:
            raise ValueError(f"it starts as {wide} text, but byte {error.start} is not") from None
        texts = (data.decode(name, "replace").translate(_INVISIBLE) for name in _CODE_PAGES)
        return list(
            dict.fromkeys(text for text in texts if "\N{REPLACEMENT CHARACTER}" not in text)
        )


def normalise(name: str) -> str:
    """Reduce a name to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.casefold())


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Yield the number of each row's last line, and the row's cells."""
    reader = csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [cell.strip() for cell in cells]
    except csv.Error as error:
        raise ValueError(
            f"line {reader.line_num} has a cell over the limit of {csv.field_size_limit():,} "
            "characters; is a quote left open?"
        ) from error


def _find_header(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> _TableHeader:
    """Return the first row that is a header under any separator."""
    headers, errors = [], []
    for separator in _SEPARATORS:
        try:
            for line, names in _records(text, separator):
                if line > _LAST_HEADER_LINE:
                    break
                if is_header(list(map(normalise, names))):
                    headers.append(_TableHeader(line, separator, names))
                    break
        except ValueError as error:
            errors.append(error)
    if headers:
        # The space is the last resort, since it splits a title into words that may look like names.
        preferred = [header for header in headers if header.separator != " "] or headers
        return min(preferred, key=lambda header: header.line)
    if errors:
        raise errors[0]
    first_character = re.search(r"\S", text)
    if not first_character:
        raise ValueError(f"it is empty; it needs {wanted}")
    first_line = len(text[: first_character.end()].splitlines())
    raise ValueError(
        f"line {first_line} is not a header, nor is any other of the first {_LAST_HEADER_LINE}; it "
        f"needs {wanted}"
    )


def parse(text: str, is_header: Callable[[list[str]], bool], wanted: str) -> Table:
    """Return the table below the first row that is a header.

    `is_header` is given a row's cells after `normalise`. `wanted` describes the header that is
    needed, for the error message if there is none.
    """
    start, separator, names = _find_header(text, is_header, wanted)
    columns = list(map(normalise, names))
    if len(columns) > _MOST_COLUMNS:
        raise ValueError(f"line {start} is over the limit of {_MOST_COLUMNS} columns")
    for name, count in Counter(filter(None, columns)).items():
        if count > 1:
            raise ValueError(f"line {start} has two columns named {name}")
    title = "".join(islice(io.StringIO(text, newline=None), start))
    return Table(start, columns, names, title, separator, _Rows(text, separator, start, columns))


@dataclass(frozen=True)
class _Rows:
    """A table's rows, parsed again for each loop, since a list would take 100 times the memory."""

    text: str
    separator: str
    header_line: int
    columns: list[str]

    def __iter__(self) -> Iterator[Row]:
        columns = self.columns
        last_named = max(index for index, name in enumerate(columns) if name)
        row_number = 0
        for line, cells in _records(self.text, self.separator):
            if line <= self.header_line or not any(cells):
                continue
            if self._repeats_header(cells) or _is_comment(cells):
                continue
            row_number += 1
            # A last column with no name may number the rows. Any other extra cell means that an
            # unquoted separator shifted the row.
            extra = [cell for cell in cells[last_named + 1 :] if cell]
            error = None
            if extra and (any(cells[len(columns) :]) or extra != [str(row_number)]):
                error = f"it has more cells than the header; does one hold a {self.separator!r}?"
            # Unnamed columns all have the key "". A dict keeps the last value for a key, so the
            # pairs are reversed to keep the first such column.
            pairs = reversed(list(zip(columns, cells, strict=False)))
            yield Row(line, defaultdict(str, pairs), error, extra)

    def _repeats_header(self, cells: list[str]) -> bool:
        pairs = zip(cells, self.columns, strict=False)
        return len(cells) == len(self.columns) and all(
            normalise(cell) == name for cell, name in pairs
        )


def _is_comment(cells: list[str]) -> bool:
    """Tell whether a row is a comment. A row that starts with a name such as "#3" is data."""
    first = cells[0]
    if not first.startswith("#"):
        return False
    return first == "#" or first.startswith("# ") or not any(cells[1:])


@dataclass(frozen=True)
class _FilteredRows:
    """The rows that pass a test, found again for each loop."""

    rows: Iterable[Row]
    test: Callable[[Row], bool]

    def __iter__(self) -> Iterator[Row]:
        return filter(self.test, self.rows)


def filter_rows(table: Table, test: Callable[[Row], bool]) -> Table:
    """Return a table of the rows that pass a test."""
    return table._replace(rows=_FilteredRows(table.rows, test))


@lru_cache(maxsize=4096)
def _tidy_number(cell: str) -> str:
    """Drop the spaces and apostrophes that group a number's digits, and use ASCII's minus."""
    return re.sub(r"[\s'’]", "", unicodedata.normalize("NFKC", cell)).replace("−", "-")


def _decimal_marks(table: Table, columns: list[str]) -> set[str]:
    """Return the decimal marks that the unambiguous numbers in some columns use."""
    decimal_marks = set()
    for row in table.rows:
        for name in columns:
            cell = _tidy_number(row.cells[name])
            marks = re.findall("[.,]", cell)
            if marks and not _AMBIGUOUS_NUMBER.fullmatch(cell):
                decimal_marks.add(marks[-1])
    return decimal_marks


def numbers(table: Table, columns: list[str], longest: float) -> NDArray[np.float64]:
    """Return some columns as an array of shape (rows, columns). Either decimal mark is accepted.

    `longest` is usually the image's longest side. It is used only to settle whether a cell such as
    "1.234" is a decimal or 1234: if 1234 is not below `longest`, the cell must be a decimal.
    """
    decimal_marks = _decimal_marks(table, columns)

    def parse_cell(row: Row, name: str) -> float:
        cell = _tidy_number(row.cells[name])
        if _AMBIGUOUS_NUMBER.fullmatch(cell):
            mark = "," if "," in cell else "."
            whole = cell.replace(mark, "")
            may_be_thousands = mark not in decimal_marks and abs(int(whole)) < longest
            # Where commas separate the cells, a point is taken to be the decimal mark.
            is_usual_csv = table.separator == "," and mark == "."
            if may_be_thousands and decimal_marks:  # Other numbers have the other decimal mark.
                cell = whole
            elif may_be_thousands and not is_usual_csv:
                raise ValueError(
                    f"line {row.line}: {name} is {cell}, which may be a decimal or {whole}; "
                    "save the numbers with no thousands separator and another count of decimals"
                )
        cell = _THOUSANDS_MARK.sub("", cell).replace(",", ".")
        if not _NUMBER.fullmatch(cell) or len(cell) > _LONGEST_NUMBER:
            given = row.cells[name][:40]
            raise ValueError(f"line {row.line}: {name} must be a number, not {given!r}")
        return float(cell)

    values = (parse_cell(row, name) for row in table.rows for name in columns)
    return np.fromiter(values, np.float64).reshape(-1, len(columns))


def whole_number(cell: str) -> str:
    """Drop the decimals that a spreadsheet may give to a whole number, and keep other text."""
    return re.sub(r"^([0-9]+)[.,]0+$", r"\1", cell)

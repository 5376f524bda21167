"""Parsing of CSV files: from bytes to rows of cells, and from cells to numbers."""

import codecs
import csv
import io
import re
import unicodedata
from typing import NamedTuple

from ..errors import InputError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN_CHARACTERS = str.maketrans(
    {"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\x1a": None}
)
# By decimal mark. The other mark, a space or an apostrophe may group thousands.
_NUMBER_PATTERNS = {
    mark: re.compile(
        rf"(?P<sign>[+-]?)(?=[{mark}]?\d)(?P<whole>\d*|[1-9]\d?\d?(?:[{other} ']\d\d\d)+)"
        rf"(?:[{mark}](?P<part>\d{least}))?(?:[ed](?P<power>[+-]?\d{{1,4}}))?(?P<percent> ?%)?",
        re.ASCII | re.IGNORECASE,
    )
    for mark, other, least in ((".", ",", "*"), (",", ".", "+"))
}


class Row(NamedTuple):
    """The cells of a row that is not empty, and the line of the file on which it ends."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """Return the cell in `column`, or "" if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""

    def width(self) -> int:
        """Return the number of cells that are not empty."""
        return sum(map(bool, self.cells))

    def numeric_columns(self) -> list[int]:
        """Return the positions of the cells that hold numbers."""
        return [k for k, cell in enumerate(self.cells) if is_number(cell)]


def parse_number(cell: str, decimal: str) -> float | None:
    """Return the number in `cell` for the decimal mark `decimal`, or None if it holds none.

    Thousands may be grouped, and 5% is 0.05.
    """
    found = _NUMBER_PATTERNS[decimal].fullmatch(cell)
    if found is None:
        return None
    whole = re.sub(r"\D", "", found["whole"])
    power = int(found["power"] or 0) - 2 * bool(found["percent"])
    return float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}")


def is_number(cell: str) -> bool:
    """Tell whether `cell` is a number with either decimal mark."""
    return any(pattern.fullmatch(cell) for pattern in _NUMBER_PATTERNS.values())


def normalise(cell: str) -> str:
    """Return `cell` with ASCII signs, single spaces and no invisible characters."""
    return " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN_CHARACTERS).split())


def decode(data: bytes, encoding: str | None) -> str:
    """Return the text of a file. A wrong guess at a legacy code page can spoil names, but not numbers."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook or an archive, not text. Save the sheet as CSV.")
    encoding = encoding or next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError, TypeError) as error:
        if encoding is None:
            return data.decode("cp1252", errors="replace")
        raise InputError(f"It cannot be read as {encoding!r} ({error}). Give the right encoding=.") from None


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows of `text` and its separator, which is the one that best leaves pairs of numbers."""
    tried = {separator: _parse_rows(text, separator) for separator in "\t;|, "}
    # For each row with two numbers or more, the share of its cells that are numbers.
    numeric_shares = {
        separator: [n / row.width() for row in rows if (n := len(row.numeric_columns())) > 1]
        for separator, rows in tried.items()
    }
    most = max(map(len, numeric_shares.values()))
    if not most:
        raise InputError(
            "No row holds two numbers. Columns may be parted by commas, semicolons, tabs, bars or spaces."
        )
    # Commas and spaces also occur within numbers, so they come last.
    clear = [separator for separator in "\t;|" if 2 * len(numeric_shares[separator]) >= most]
    separator = max(clear or ", ", key=lambda separator: sum(numeric_shares[separator]))
    return tried[separator], separator


def _parse_rows(text: str, separator: str) -> list[Row]:
    """Return the rows that are not empty, for one separator. Refuse a quotation that hides numbers."""
    text = text.replace("\t", " ") if separator == " " else text
    lines = [line.strip(" ") if separator == " " else line for line in io.StringIO(text, newline=None)]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
            if any(sum(is_number(normalise(part)) for part in parts) > 1 for parts in inner):
                start = reader.line_num - len(inner) + (not inner[-1][0])
                raise InputError(
                    f"A quotation mark near line {start} is not closed, and hides rows of numbers."
                )
            if any(cells := [normalise(cell) for cell in cells]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not CSV: {error}.") from None
    return rows

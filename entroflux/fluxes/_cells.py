"""From the bytes of a CSV file to rows of cells, and from cells to numbers."""

import codecs
import csv
import io
import re
import unicodedata
from typing import NamedTuple

from .._core.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'", "\u200b": None, "\ufeff": None, "\x1a": None})
_NUMBERS = {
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
        return self.cells[column] if column < len(self.cells) else ""

    def numeric(self) -> list[int]:
        """The columns that hold numbers."""
        return [k for k, cell in enumerate(self.cells) if is_number(cell)]


def value(cell: str, decimal: str) -> float | None:
    """The number in `cell` if the decimal mark is `decimal`. Thousands may be grouped; 5% is 0.05."""
    found = _NUMBERS[decimal].fullmatch(cell)
    if found is None:
        return None
    whole, power = re.sub(r"\D", "", found["whole"]), int(found["power"] or 0) - 2 * bool(found["percent"])
    return float(f"{found['sign']}{whole}.{found['part'] or 0}e{power}")


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBERS.values())


def tidy(cell: str) -> str:
    """`cell` with plain signs and single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", cell).translate(_PLAIN).split())


def decode(data: bytes, encoding: str | None) -> str:
    """The text of a file. A wrong guess at a legacy code page can spoil names, but not numbers."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError("It is a workbook or an archive, not text. Save the sheet as CSV.")
    encoding = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except (UnicodeError, LookupError, TypeError) as error:
        if encoding is None:
            return data.decode("cp1252", errors="replace")
        raise InputError(f"It cannot be read as {encoding!r} ({error}). Give the right encoding=.") from None


def split(text: str) -> tuple[list[Row], str]:
    """The rows of `text`, and its separator: the one that leaves pairs of numbers."""
    tried = {separator: _rows(text, separator) for separator in "\t;|, "}
    shares = {
        separator: [n / sum(map(bool, row.cells)) for row in rows if (n := len(row.numeric())) > 1]
        for separator, rows in tried.items()
    }
    most = max(map(len, shares.values()))
    if not most:
        raise InputError(
            "No row holds two numbers. Columns may be parted by commas, semicolons, tabs, bars or spaces."
        )
    # Commas and spaces also occur within numbers, so they come last.
    clear = [separator for separator in "\t;|" if 2 * len(shares[separator]) >= most]
    separator = max(clear or ", ", key=lambda separator: sum(shares[separator]))
    return tried[separator], separator


def _rows(text: str, separator: str) -> list[Row]:
    text = text.replace("\t", " ") if separator == " " else text
    lines = [line.strip(" ") if separator == " " else line for line in io.StringIO(text, newline=None)]
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    rows = []
    try:
        for cells in reader:
            inner = [line.split(separator) for cell in cells for line in cell.split("\n")[1:]]
            if any(sum(is_number(tidy(part)) for part in parts) > 1 for parts in inner):
                start = reader.line_num - len(inner) + (not inner[-1][0])
                raise InputError(
                    f"A quotation mark near line {start} is not closed, and hides rows of numbers."
                )
            if any(cells := [tidy(cell) for cell in cells]):
                rows.append(Row(reader.line_num, cells))
    except csv.Error as error:
        raise InputError(f"Line {reader.line_num} is not CSV: {error}.") from None
    return rows

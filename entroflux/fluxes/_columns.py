"""Columns of numbers from CSV files, as spreadsheets save them."""

import numbers
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.types import Floats
from ._cells import Row, decode, is_number, split, tidy, value

LARGEST_FILE = 10**7
_FAILED = re.compile(r"#[A-Z/0]+[!?]|#N/?[AVD]|#+|[+-]?(?i:nan|inf)")
_SUMMARY = re.compile(
    r"(grand |sub)?(totale?s?|sum(me|a)?|somme|gesamt|mean|average|moyenne)\W*", re.IGNORECASE
)


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Floats, ...]:
    """Columns of numbers from a CSV file: those named, or counted from 0, in `columns`, or else all.

    The separator, the `decimal` mark ("." or ",") and the `encoding` are found from the file. Titles,
    headers, empty rows, # comments and closing notes are skipped. A gap or a word among the numbers
    is refused with its line, and so is a file in which 1,250 could mean two things.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    if columns is not None and (isinstance(columns, str) or np.ndim(columns) != 1 or not len(columns)):
        raise InputError(
            f"columns must list names or positions, such as ('s', 'f') or (0, 1), not {columns!r}."
        )
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The table's path must be a string or a Path, not {path!r:.80}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            raise InputError(f"It is larger than {LARGEST_FILE // 10**6} MB. Thin out its rows.")
        sheet = _Sheet(*split(decode(data, encoding)))
        chosen = sheet.numeric if columns is None else [sheet.find(column) for column in columns]
        return tuple(sheet.read(chosen, decimal).T.copy())
    except (OSError, InputError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InputError(f"Cannot read the table {str(path)!r}. {reason}") from None


class _Sheet:
    """The rows of a file, of which those with two numbers or more are taken to be its table."""

    def __init__(self, rows: list[Row], separator: str) -> None:
        self.separator = separator
        self.rows = [row for row in rows if not _is_remark(row)]
        filled = [(row, found) for row in self.rows if len(found := row.numeric()) > 1]
        counts = Counter(k for _, found in filled for k in found)
        self.numeric = sorted(k for k, count in counts.items() if 2 * count >= len(filled))
        if len(self.numeric) < 2:
            raise InputError("Its numbers do not line up in two columns or more.")
        start = next((row for row, found in filled if len(set(found) & set(self.numeric)) > 1), filled[0][0])
        above = [_unmarked(row, separator) for row in rows if row.line < start.line]
        self.headers = [row for row in above if sum(map(bool, row.cells)) > 1 and not row.numeric()]
        if separator == " ":  # a name with a space in it shifts the others
            self.headers = [row for row in self.headers if _width(row) == _width(start)]

    def find(self, column: Any) -> int:
        """The position of a column that is given by name or by position."""
        if isinstance(column, numbers.Integral) and int(column) >= 0:
            if int(column) >= max(len(row.cells) for row in self.rows):
                raise InputError(f"It has no column {column}. Counted from 0, numbers are in {self.numeric}.")
            return int(column)
        name = tidy(str(column))
        for spelling in (str, str.casefold):
            for header in reversed(self.headers):
                found = [k for k, cell in enumerate(header.cells) if spelling(cell) == spelling(name)]
                if len(found) > 1:
                    raise InputError(f"The columns {found} are all named {name!r}. Pick one by its position.")
                if found and len(header.cells) <= self.numeric[-1]:
                    raise InputError(f"Line {header.line} has too few names. Pick columns by position.")
                if found:
                    return found[0]
        error = unknown_name(
            "column", column, [cell for row in self.headers[-2:] for cell in row.cells if cell]
        )
        raise InputError(f"{error} Positions from 0 work too. If the names look garbled, give encoding=.")

    def read(self, chosen: list[int], decimal: str | None) -> Floats:
        """The values (rows, len(chosen))."""
        body = self._body(chosen)
        self._check_widths(body)
        decimal = decimal or self._decimal(body, chosen)
        values = np.array([[value(row.cell(k), decimal) for k in chosen] for row in body], dtype=float)
        for i, j in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"Line {body[i].line} has {body[i].cell(chosen[j])!r} in column {chosen[j]}, which is not a "
                f"finite number with the decimal mark {decimal!r}. Use one mark throughout."
            )
        return values

    def _body(self, chosen: list[int]) -> list[Row]:
        """The rows of the table. One that is damaged must not pass for a header or a note."""
        rows = self.rows
        whole = [i for i, row in enumerate(rows) if all(is_number(row.cell(k)) for k in chosen)]
        if not whole:
            raise InputError(
                f"No row has numbers in all of the columns {chosen}; they are in {self.numeric}."
            )
        suspect = [i for i, row in enumerate(rows) if any(_looks_numeric(row.cell(k)) for k in chosen)]
        first, last = whole[0] - (whole[0] - 1 in suspect), suspect[-1]
        for row in rows[first : last + 1]:
            for k in chosen:
                if not is_number(row.cell(k)):
                    seen = f"{row.cell(k)!r:.40}" if row.cell(k) else "nothing"
                    raise InputError(
                        f"Line {row.line} has {seen} in column {k} (counted from 0), where a number is "
                        "needed. Mend that row, or start it with # to skip it."
                    )
        return rows[first : last + 1]

    def _check_widths(self, body: list[Row]) -> None:
        """Refuse rows whose cells have slid sideways, as when the separator also stands within numbers."""
        if self.separator == " ":
            odd = [row for row in body if _width(row) != _width(body[0])]
        else:
            named = self.headers and self.separator == ","
            width = (
                max(len(row.cells) for row in self.headers) if named else min(len(row.cells) for row in body)
            )
            odd = [row for row in body if row.numeric()[-1] >= width] if self.separator == "," else []
        if odd:
            raise InputError(
                f"Line {odd[0].line} has {_width(odd[0])} cells, unlike the header or the other rows. If "
                f"{self.separator!r} also stands within numbers, save the file with semicolons."
            )

    def _decimal(self, body: list[Row], chosen: list[int]) -> str:
        """The decimal mark, from the first number that allows only one; chosen columns count first."""
        cells = [(row.line, row.cell(k)) for row in body for k in chosen]
        doubtful = [(line, cell) for line, cell in cells if value(cell, ".") != value(cell, ",")]
        for cell in [cell for _, cell in doubtful] + [row.cell(k) for row in body for k in self.numeric]:
            marks = [mark for mark in ".," if value(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
        for line, cell in doubtful:
            if "," in cell or self.separator not in ", ":
                raise InputError(
                    f"{cell!r} on line {line} may be {value(cell, '.'):g} or {value(cell, ','):g}. "
                    "Say which with decimal='.' or decimal=','."
                )
        return "."


def _width(row: Row) -> int:
    return sum(map(bool, row.cells))


def _is_remark(row: Row) -> bool:
    """Whether the row is a comment, or a total with its label."""
    first = next(cell for cell in row.cells if cell)
    failed = _FAILED.fullmatch(first) and first != "#"
    return (first.startswith("#") and not failed) or _SUMMARY.fullmatch(first) is not None


def _unmarked(row: Row, separator: str) -> Row:
    """A header without the # that NumPy and gnuplot put before it."""
    cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
    return Row(row.line, cells[1:] if separator == " " and not cells[0] else cells)


def _looks_numeric(cell: str) -> bool:
    """Whether the cell is a number, a mistyped one, or a formula that failed."""
    return is_number(cell) or bool(
        _FAILED.fullmatch(cell) or re.fullmatch(r"[\d ]*[.,][\d., ]*\d[\d., ]*", cell)
    )

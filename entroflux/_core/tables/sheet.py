"""The table within a file: its headers, its columns of numbers, and the rows that are not part of it."""

import contextlib
import numbers
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, unknown_name
from ..types import Floats
from .cells import Row, decode, is_number, normalise, parse_number

_FAILED_FORMULA = re.compile(r"#[A-Z/0]+[!?]|#N/?[AVD]|#+|[+-]?(?i:nan|inf)")
_SUMMARY = re.compile(
    r"(grand |sub)?(totale?s?|sum(me|a)?|somme|gesamt|mean|average|moyenne)\W*", re.IGNORECASE
)


def check_columns(columns: Any) -> None:
    """Refuse a user's `columns` unless it is None or lists names or positions."""
    if columns is not None and (isinstance(columns, str) or np.ndim(columns) != 1 or not len(columns)):
        raise InputError(
            f"columns must list names or positions, such as ('s', 'f') or (0, 1), not {columns!r}."
        )


@contextlib.contextmanager
def opened(path: Any, encoding: str | None, max_bytes: int) -> Iterator[str]:
    """Give the text of a file. Any InputError within the block is raised again with the file's name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"The table's path must be a string or a Path, not {path!r:.80}.")
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(max_bytes + 1)
        if len(data) > max_bytes:
            raise InputError(f"It is larger than {max_bytes // 10**6} MB. Thin out its rows.")
        yield decode(data, encoding)
    except (OSError, InputError) as error:
        reason = f"{error.strerror}." if isinstance(error, OSError) else error
        raise InputError(f"Cannot read the table {str(path)!r}. {reason}") from None


class Sheet:
    """The rows of a file. Those with two numbers or more are taken to be its table.

    `numeric` lists the columns that hold numbers in at least half of those rows. `headers` are the rows of
    names above the table.
    """

    def __init__(self, rows: list[Row], separator: str) -> None:
        self.separator = separator
        self.rows = [row for row in rows if not _is_comment_or_total(row)]
        filled = [(row, found) for row in self.rows if len(found := row.numeric_columns()) > 1]
        counts = Counter(k for _, found in filled for k in found)
        self.numeric = sorted(k for k, count in counts.items() if 2 * count >= len(filled))
        if len(self.numeric) < 2:
            raise InputError("Its numbers do not line up in two columns or more.")
        start = next((row for row, found in filled if len(set(found) & set(self.numeric)) > 1), filled[0][0])
        above = [_without_hash(row, separator) for row in rows if row.line < start.line]
        self.headers = [row for row in above if row.width() > 1 and not row.numeric_columns()]
        if separator == " ":  # a name with a space in it shifts the others
            self.headers = [row for row in self.headers if row.width() == start.width()]

    def find(self, column: Any) -> int:
        """Return the position of a column that is given by name or by position."""
        if isinstance(column, numbers.Integral) and int(column) >= 0:
            if int(column) >= max(len(row.cells) for row in self.rows):
                raise InputError(f"It has no column {column}. Counted from 0, numbers are in {self.numeric}.")
            return int(column)
        name = normalise(str(column))
        for spelling in (str, str.casefold):
            for header in reversed(self.headers):
                found = [k for k, cell in enumerate(header.cells) if spelling(cell) == spelling(name)]
                if len(found) > 1:
                    raise InputError(f"The columns {found} are all named {name!r}. Pick one by its position.")
                if found and len(header.cells) <= self.numeric[-1]:
                    raise InputError(f"Line {header.line} has too few names. Pick columns by position.")
                if found:
                    return found[0]
        names = [cell for row in self.headers[-2:] for cell in row.cells if cell]
        error = unknown_name("column", column, names)
        raise InputError(f"{error} Positions from 0 work too. If the names look garbled, give encoding=.")

    def read(self, chosen: list[int], decimal: str | None) -> tuple[list[Row], Floats]:
        """Return the table's rows, and the numbers in the `chosen` columns, as (rows, len(chosen))."""
        body = self._body(chosen)
        self._check_widths(body)
        decimal = decimal or self._decimal(body, chosen)
        values = np.array([[parse_number(row.cell(k), decimal) for k in chosen] for row in body], dtype=float)
        for i, j in np.argwhere(~np.isfinite(values))[:1]:
            raise InputError(
                f"Line {body[i].line} has {body[i].cell(chosen[j])!r} in column {chosen[j]}, which is not a "
                f"finite number with the decimal mark {decimal!r}. Use one mark throughout."
            )
        return body, values

    def _body(self, chosen: list[int]) -> list[Row]:
        """Return the rows of the table. Refuse a damaged row, lest it pass for a header or a note."""
        rows = self.rows
        complete = [i for i, row in enumerate(rows) if all(is_number(row.cell(k)) for k in chosen)]
        if not complete:
            raise InputError(
                f"No row has numbers in all of the columns {chosen}; they are in {self.numeric}."
            )
        suspect = [i for i, row in enumerate(rows) if any(_looks_numeric(row.cell(k)) for k in chosen)]
        first = complete[0] - (complete[0] - 1 in suspect)  # a damaged first row is no header
        body = rows[first : suspect[-1] + 1]
        for row in body:
            for k in chosen:
                if not is_number(row.cell(k)):
                    seen = f"{row.cell(k)!r:.40}" if row.cell(k) else "nothing"
                    raise InputError(
                        f"Line {row.line} has {seen} in column {k} (counted from 0), where a number is "
                        "needed. Mend that row, or start it with # to skip it."
                    )
        return body

    def _check_widths(self, body: list[Row]) -> None:
        """Refuse rows whose cells have slid sideways, as when the separator also stands within numbers."""
        if self.separator == " ":
            shifted = [row for row in body if row.width() != body[0].width()]
        elif self.separator == ",":
            header_widths = [len(row.cells) for row in self.headers]
            width = max(header_widths, default=min(len(row.cells) for row in body))
            shifted = [row for row in body if row.numeric_columns()[-1] >= width]
        else:
            return
        if shifted:
            raise InputError(
                f"Line {shifted[0].line} has {shifted[0].width()} cells, unlike the header or the other "
                f"rows. If {self.separator!r} also stands within numbers, save the file with semicolons."
            )

    def _decimal(self, body: list[Row], chosen: list[int]) -> str:
        """Return the decimal mark of the first number that allows only one. Chosen columns count first."""
        cells = [(row.line, row.cell(k)) for row in body for k in chosen]
        ambiguous = [
            (line, cell) for line, cell in cells if parse_number(cell, ".") != parse_number(cell, ",")
        ]
        for cell in [cell for _, cell in ambiguous] + [row.cell(k) for row in body for k in self.numeric]:
            marks = [mark for mark in ".," if parse_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
        for line, cell in ambiguous:
            if "," in cell or self.separator not in ", ":
                raise InputError(
                    f"{cell!r} on line {line} may be {parse_number(cell, '.'):g} or "
                    f"{parse_number(cell, ','):g}. Say which with decimal='.' or decimal=','."
                )
        return "."


def _is_comment_or_total(row: Row) -> bool:
    """Tell whether the row is a # comment, or a total with its label."""
    first = next(cell for cell in row.cells if cell)
    failed = _FAILED_FORMULA.fullmatch(first) and first != "#"
    return (first.startswith("#") and not failed) or _SUMMARY.fullmatch(first) is not None


def _without_hash(row: Row, separator: str) -> Row:
    """Return a header without the # that NumPy and gnuplot put before it."""
    cells = [row.cells[0].lstrip("# "), *row.cells[1:]]
    return Row(row.line, cells[1:] if separator == " " and not cells[0] else cells)


def _looks_numeric(cell: str) -> bool:
    """Tell whether the cell is a number, a mistyped number or a spreadsheet formula that failed."""
    mistyped = re.fullmatch(r"[\d ]*[.,][\d., ]*\d[\d., ]*", cell)
    return bool(is_number(cell) or mistyped or _FAILED_FORMULA.fullmatch(cell))

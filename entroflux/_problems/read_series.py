"""Time series from text files."""

import os
import re
from collections.abc import Sequence

import numpy as np

from .._core import InputError
from .._core.tables.cells import split_rows
from .._core.tables.dates import STAMP, compact_seconds, seconds
from .._core.tables.sheet import Sheet, check_columns, opened
from .series import TimeSeries

_MAX_BYTES = 2 * 10**8  # some millions of records
_NO_DATA = (-9999, -999, -99999, -999.9, -9999.9, -999.99, -9999.99)  # what loggers write for a gap
_MARK = "+00000"  # starts the whole number that stands for a date while the file is split into cells
_CLOCK_CELL = re.compile("[,;\t|]")


def read_series(
    path: str | os.PathLike[str], columns: Sequence[str | int] | None = None, *, hold: bool = False
) -> TimeSeries:
    """Read a `TimeSeries` from a CSV or text file.

    The separator, decimal mark and encoding are found from the file. Titles, headers and # comments are
    skipped. Times are numbers, or dates and clock times, which count in seconds from the first record.
    Whole numbers such as 20200131, 2020013123 or 202001312330 are dates if all are valid, in 1800 to 2200.
    A gap, or a date that could be read in two ways, is refused with its line.

    Parameters
    ----------
    path : the file.
    columns : the time's and the value's column, by name or by position from 0. They may be left out if
        the file has no other columns of numbers. A date and its clock time may be in two columns.
    hold : hold each value until the next record, in place of straight lines between records.

    Examples
    --------
    >>> import entroflux as ef
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "gauge.csv")
    ...     _ = path.write_text("Date;Level\\n31.12.2024 23:00;1,5\\n01.01.2025 01:00;2,5\\n")
    ...     level = ef.read_series(path)
    >>> float(level(3600))
    2.0
    """
    check_columns(columns)
    if columns is not None and len(columns) != 2:
        raise InputError(
            f"columns must name the time and the value, such as ('date', 'rain'), not {columns!r}."
        )
    with opened(path, None, _MAX_BYTES) as text:
        text, stamps = _number_stamps(text)
        sheet = Sheet(*split_rows(text))
        chosen = _default_columns(sheet) if columns is None else [sheet.find(column) for column in columns]
        body, table = sheet.read(chosen, None)
        lines, (times, values) = [row.line for row in body], table.T
        is_stamp = [row.cell(chosen[0]).startswith(_MARK) for row in body]
        if any(is_stamp) and not all(is_stamp):
            raise InputError(f"Line {lines[is_stamp.index(not is_stamp[0])]} mixes dates and plain numbers.")
        if body[0].cell(chosen[1]).startswith(_MARK):
            raise InputError(f"Column {chosen[1]} holds dates. Give the time first, then the value.")
        if is_stamp[0]:
            found = [stamps[int(row.cell(chosen[0])[len(_MARK) :])] for row in body]
            if all(stamp["alone"] is None for stamp in found) != (found[0]["alone"] is None):
                raise InputError("Some of its times have a date, and others have none.")
            _refuse_unread(sheet, chosen, lines)
            newest_first = _is_descending(found, lines)
            order = slice(None, None, -1 if newest_first else 1)
            times, values, lines = np.array(seconds(found[order], lines[order])), values[order], lines[order]
        else:
            if compact := compact_seconds([row.cell(chosen[0]) for row in body]):
                times = np.array(compact) - min(compact)
            if (np.diff(times) < 0).all():
                times, values, lines = times[::-1], values[::-1], lines[::-1]
        for k in np.flatnonzero(np.diff(times) <= 0)[:1]:
            raise InputError(
                f"The time on line {lines[k + 1]} is not later than that on line {lines[k]}. Sort the rows "
                "and drop repeats; for clock changes, save the times in UTC or with their offsets."
            )
        for k in np.flatnonzero(np.isin(values, _NO_DATA) & (values < 10 * np.median(values) - 100))[:1]:
            raise InputError(
                f"Line {lines[k]} has {values[k]:g}, which marks a gap. Fill it, or drop that row."
            )
    return TimeSeries(times, values, hold)


def _number_stamps(text: str) -> tuple[str, list[re.Match[str]]]:
    """Replace each date or time in `text` by its number in a list. Return the new text and that list."""
    stamps: list[re.Match[str]] = []

    def replace(stamp: re.Match[str]) -> str:
        stamps.append(stamp)
        number = f"{_MARK}{len(stamps) - 1}"
        if stamp["clock"]:  # keep the cells of a date and a clock time apart, with the same number in both
            between = stamp.string[stamp.end("day") : stamp.start("clock")]
            return number + between + number if _CLOCK_CELL.search(between) else number
        return number

    return STAMP.sub(replace, text), stamps


def _default_columns(sheet: Sheet) -> list[int]:
    """Return the column of the times and the only other column of numbers."""
    row = next(row for row in reversed(sheet.rows) if set(sheet.numeric) <= set(row.numeric_columns()))
    dates = [k for k in sheet.numeric if row.cell(k).startswith(_MARK)]
    numbers = [k for k in sheet.numeric if k not in dates]
    chosen = dates[:1] + numbers
    if len(chosen) != 2:
        names = [cell for header in sheet.headers[-1:] for cell in header.cells]
        raise InputError(
            f"It has numbers in the columns {sheet.numeric}{f' of {names}' if names else ''}. "
            "Say which hold the time and the value with columns=."
        )
    return chosen


def _refuse_unread(sheet: Sheet, chosen: list[int], lines: list[int]) -> None:
    """Refuse a record just above the table whose date was not understood, lest it pass for a title."""
    for row in sheet.rows:
        if (
            row.line == lines[0] - 1
            and chosen[1] in row.numeric_columns()
            and row.cell(chosen[0])[:1].isdigit()
        ):
            raise InputError(f"Line {row.line} has {row.cell(chosen[0])!r}, which is no date or time.")


def _is_descending(stamps: list[re.Match[str]], lines: list[int]) -> bool:
    """Tell whether the records run from the newest to the oldest, and cannot be read the other way."""

    def rises(step: int) -> bool:
        return bool((np.diff(seconds(stamps[::step], lines[::step])) > 0).all())

    return not rises(1) and rises(-1)

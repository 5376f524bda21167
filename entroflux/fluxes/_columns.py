"""Columns of numbers from CSV files, as spreadsheets save them."""

import os
from collections.abc import Sequence

from .._core import Floats, InputError
from .._core.tables.cells import split_rows
from .._core.tables.sheet import Sheet, check_columns, opened

MAX_FILE_BYTES = 10**7  # far more than any flux needs; a larger file is the wrong file


def read_columns(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Floats, ...]:
    """Read columns of numbers from a CSV file, and return them as arrays.

    The separator is found from the file. Titles, headers, empty rows, # comments and closing notes are
    skipped. A gap or a word among the numbers is refused with its line. A file in which 1,250 could mean
    two things is refused too.

    Parameters
    ----------
    path : the file.
    columns : names, or positions from 0. By default, all the columns of numbers.
    decimal : the decimal mark, "." or ",". By default it is found from the file.
    encoding : the name of the text encoding. By default it is found from the file.

    Examples
    --------
    >>> import entroflux as ef
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "road.csv")
    ...     _ = path.write_text("density;flow\\n0;0\\n0,5;2\\n1;0\\n")
    ...     (flow,) = ef.fluxes.read_columns(path, ["flow"])
    >>> flow.tolist()
    [0.0, 2.0, 0.0]
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    check_columns(columns)
    with opened(path, encoding, MAX_FILE_BYTES) as text:
        sheet = Sheet(*split_rows(text))
        chosen = sheet.numeric if columns is None else [sheet.find(column) for column in columns]
        return tuple(sheet.read(chosen, decimal)[1].T.copy())

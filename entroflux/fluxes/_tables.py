"""Piecewise linear fluxes from tables of values or of relative permeabilities."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import Floats, InputError, floats, number
from ._columns import read_columns
from ._named import Flux, along, water_fraction


def table(states: Any, values: Any, *, direction: Any = None) -> Flux:
    """Return the flux that joins the points (states, values) by straight lines.

    Its `domain` is the range of the states. Solvers refuse to go outside it.

    Parameters
    ----------
    states, values : two columns of one length. The rows may be in any order.
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> road = ef.fluxes.table([0, 30, 120], [0, 2100, 0])
    >>> float(road(15)), road.domain
    (1050.0, (0.0, 120.0))
    """
    nodes, heights = _sorted_columns(states=states, values=values)
    return _with_domain(along(lambda u: np.interp(u, nodes, heights), direction), nodes)


def fractional_flow(
    saturations: Any,
    water: Any,
    oil: Any,
    viscosity_ratio: float,
    gravity: float = 0.0,
    *,
    direction: Any = None,
) -> Flux:
    """Return f = krw (1 - gravity kro) / (krw + viscosity_ratio kro), from relative permeabilities.

    Its `domain` is the range of the saturations, as for `table`.

    Parameters
    ----------
    saturations : the water saturations of the rows.
    water, oil : krw and kro at those saturations. Each is joined by straight lines.
    viscosity_ratio : the viscosity of water over that of oil.
    gravity : the gravity number, which is positive when the flow goes uphill.
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> flux = ef.fluxes.fractional_flow([0, 1], water=[0, 1], oil=[1, 0], viscosity_ratio=1)
    >>> float(flux(0.25))
    0.25
    """
    ratio, weight = number(viscosity_ratio, "viscosity_ratio", above=0), number(gravity, "gravity")
    nodes, krw, kro = _sorted_columns(saturations=saturations, water=water, oil=oil)
    invalid = (np.minimum(krw, kro) < 0) | (krw + kro == 0)
    if invalid.any():
        k = invalid.argmax()
        raise InputError(
            f"At the saturation {nodes[k]:g} the relative permeabilities are {krw[k]:g} and {kro[k]:g}. "
            "Neither may be negative, and one must be positive."
        )
    if krw[0] > krw[-1] or kro[0] < kro[-1]:
        raise InputError(
            f"As the water saturation rises, water's permeability goes from {krw[0]:g} to {krw[-1]:g} and "
            f"oil's from {kro[0]:g} to {kro[-1]:g}. The first must rise and the second fall: check the order "
            "of the columns."
        )

    def flux(u: Any) -> Any:
        """Return the fractional flow of water at the saturation u."""
        return water_fraction(np.interp(u, nodes, krw), np.interp(u, nodes, kro), ratio, weight)

    return _with_domain(along(flux, direction), nodes)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    direction: Any = None,
) -> Flux:
    """Read a flux from a CSV file, as a `table`. See `read_columns` for the files that are understood.

    Parameters
    ----------
    path : the file.
    columns : the columns of the states and of the fluxes, by name or by position from 0. By default the
        file must have just those two, with the states first and in order.
    decimal : the decimal mark, "." or ",". By default it is found from the file.
    encoding : the name of the text encoding. By default it is found from the file.
    direction : in 2D and 3D, the constant vector that multiplies the flux. It is not normalised.

    Examples
    --------
    >>> import entroflux as ef
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "road.csv")
    ...     _ = path.write_text("density;flow\\n0;0\\n0,5;2\\n1;0\\n")
    ...     flux = ef.fluxes.read_table(path)
    >>> float(flux(0.25))
    1.0
    """
    found = read_columns(path, columns, decimal=decimal, encoding=encoding)
    if len(found) != 2:
        raise InputError(
            f"A flux needs two columns, but {len(found)} were read from {str(path)!r}. Pick the states and "
            "the values by name or by position, as in columns=(0, 1). For relative permeabilities, pass "
            "the result of read_columns to fractional_flow."
        )
    steps = np.diff(found[0])
    if columns is None and steps.min(initial=0) < 0 < steps.max(initial=0):
        raise InputError(
            f"The first column of {str(path)!r} rises and falls, so it may hold the fluxes. Say which "
            "columns are the states and the values, by name or as in columns=(1, 0)."
        )
    try:
        return table(*found, direction=direction)
    except InputError as error:
        raise InputError(f"{str(path)!r}: {error}") from None


def _with_domain(flux: Any, nodes: Floats) -> Flux:
    """Give `flux` the attribute `domain`, which is the range of the sorted `nodes`, and return it."""
    flux.domain = (float(nodes[0]), float(nodes[-1]))
    return flux


def _sorted_columns(**named: Any) -> list[Floats]:
    """Check the columns of a table. Return copies, sorted by the first and without repeated rows."""
    columns = {name: floats(column, name) for name, column in named.items()}
    shapes = {column.shape for column in columns.values()}
    if len(shapes) > 1 or len(shapes.pop()) != 1:
        seen = ", ".join(f"{name} {column.shape}" for name, column in columns.items())
        raise InputError(f"A table needs flat columns of one length, but the shapes are: {seen}.")
    for name, column in columns.items():
        if not np.isfinite(column).all():
            k = np.isfinite(column).argmin()
            raise InputError(f"{name}[{k}] is {column[k]}. Fill it in, or drop that row.")
    rows = np.unique(np.column_stack(list(columns.values())), axis=0)
    repeated = np.flatnonzero(np.diff(rows[:, 0]) == 0)
    if repeated.size:
        raise InputError(
            f"The table has two different rows for the state {rows[repeated[0], 0]:g}: "
            f"{rows[repeated[0]].tolist()} and {rows[repeated[0] + 1].tolist()}. Keep one, or their mean."
        )
    if len(rows) < 2:
        raise InputError(f"A table needs at least two different states, but has {len(rows)}.")
    return list(np.ascontiguousarray(rows.T))

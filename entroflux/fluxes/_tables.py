"""Fluxes from tables."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.functions import floats
from .._core.types import Floats
from ._columns import read_columns
from ._direction import Flux, along
from ._named import water_fraction


def table(states: Any, values: Any, *, direction: Any = None) -> Flux:
    """The flux that joins the points (states, values), given in any order, by straight lines.

    Its `domain` is the range of the states. Solvers refuse to go outside it.
    """
    nodes, heights = _sorted(states=states, values=values)
    return _limited(along(lambda u: np.interp(u, nodes, heights), direction), nodes)


def fractional_flow(
    saturations: Any,
    water: Any,
    oil: Any,
    viscosity_ratio: float,
    gravity: float = 0.0,
    *,
    direction: Any = None,
) -> Flux:
    """f = krw (1 - gravity kro) / (krw + viscosity_ratio kro), from relative permeabilities.

    `water` and `oil` hold krw and kro at the water `saturations`; each is joined by straight lines.
    The other arguments are those of `buckley_leverett`, and `domain` is as for `table`.
    """
    ratio, weight = number(viscosity_ratio, "viscosity_ratio", above=0), number(gravity, "gravity")
    nodes, krw, kro = _sorted(saturations=saturations, water=water, oil=oil)
    stuck = (np.minimum(krw, kro) < 0) | (krw + kro == 0)
    if stuck.any():
        k = stuck.argmax()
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
        return water_fraction(np.interp(u, nodes, krw), np.interp(u, nodes, kro), ratio, weight)

    return _limited(along(flux, direction), nodes)


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str | int] | None = None,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    direction: Any = None,
) -> Flux:
    """The `table` of a CSV file that has a column of states in order, then one of fluxes.

    Otherwise `columns` picks those two. See `read_columns` for the files that are understood.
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


def _limited(flux: Any, nodes: Floats) -> Flux:
    flux.domain = (float(nodes[0]), float(nodes[-1]))
    return flux


def _sorted(**named: Any) -> list[Floats]:
    """Copies of the columns, in the order of the first and without repeated rows."""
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
    twice = np.flatnonzero(np.diff(rows[:, 0]) == 0)
    if twice.size:
        raise InputError(
            f"The table has two different rows for the state {rows[twice[0], 0]:g}: "
            f"{rows[twice[0]].tolist()} and {rows[twice[0] + 1].tolist()}. Keep one, or their mean."
        )
    if len(rows) < 2:
        raise InputError(f"A table needs at least two different states, but has {len(rows)}.")
    return list(np.ascontiguousarray(rows.T))

"""Meshes of intervals, rectangles and boxes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core import InputError, number, unknown_name
from .arrays import check_size, coordinates
from .build import from_cells
from .grid import Grid
from .lattice import BRICKS, SIDES, lattice, named_sides
from .mesh import Mesh, mesh_from
from .periodic import join_boundaries

# The cells of each shape that fill one brick of the grid, by the brick's corners (see `BRICKS`).
_CUTS = {
    1: {"line": BRICKS[1]},
    2: {"quad": BRICKS[2], "triangle": "013 032"},
    3: {"hexahedron": BRICKS[3], "tetra": "0137 0517 0327 0267 0457 0647"},
}
Span = Sequence[float]
Flags = bool | Sequence[bool]


def interval(n: int, xs: Span = (0, 1), periodic: Flags = False) -> Mesh:
    """Return a mesh of equal cells on an interval, with the boundaries "left" and "right".

    Parameters
    ----------
    n : the number of cells.
    xs : the ends (a, b) of the interval.
    periodic : whether to join the two ends, which then have no names.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.interval(4, (0, 2)).cell_centers[:, 0].round(6).tolist()
    [0.25, 0.75, 1.25, 1.75]
    """
    return _uniform(n, [xs], "line", periodic)


def rectangle(
    n: int | Sequence[int], xs: Span = (0, 1), ys: Span = (0, 1), cells: str = "quad", periodic: Flags = False
) -> Mesh:
    """Return a uniform grid on a rectangle, with the boundaries "left", "right", "bottom" and "top".

    Parameters
    ----------
    n : the numbers of quads (nx, ny), or one number for both. Cells are numbered with x running fastest.
    xs, ys : the ranges (a, b) of x and y.
    cells : "quad", or "triangle" to cut each quad in two.
    periodic : whether to join opposite sides: one flag, or one for each axis.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.rectangle((4, 2), (0, 2), (0, 1), cells="triangle", periodic=(True, False))
    <Mesh of 16 cells in 2D, boundaries ['bottom', 'top'], regions []>
    """
    return _uniform(n, [xs, ys], cells, periodic)


def box(
    n: int | Sequence[int],
    xs: Span = (0, 1),
    ys: Span = (0, 1),
    zs: Span = (0, 1),
    cells: str = "hexahedron",
    periodic: Flags = False,
) -> Mesh:
    """Return a uniform grid on a box.

    The boundaries are those of `rectangle`, with "front" and "back" at the least and greatest z.

    Parameters
    ----------
    n : the numbers of hexahedra (nx, ny, nz), or one number for all. Cells are numbered with x running
        fastest.
    xs, ys, zs : the ranges (a, b) of x, y and z.
    cells : "hexahedron", or "tetra" to cut each hexahedron in six.
    periodic : whether to join opposite sides: one flag, or one for each axis.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.box(2, cells="tetra").n_cells
    48
    """
    return _uniform(n, [xs, ys, zs], cells, periodic)


def _uniform(n: Any, spans: list[Any], cells: str, periodic: Any) -> Mesh:
    """Check the arguments of `interval`, `rectangle` or `box`, and build the mesh."""
    dim = len(spans)
    if not isinstance(cells, str) or cells not in _CUTS[dim]:
        raise unknown_name("kind of cells", cells, _CUTS[dim])
    counts = [number(k, "The number of cells", least=1) for k in _each_axis(n, dim, "The number of cells")]
    if any(k % 1 for k in counts):
        raise InputError(f"The number of cells must be whole, not {n!r}.")
    shape = tuple(int(k) for k in counts)
    check_size(math.prod(shape) * len(_CUTS[dim][cells].split()))
    flags = _each_axis(periodic, dim, "periodic")
    if any(flag not in (True, False) for flag in flags):
        raise InputError(f"periodic must be True, False or one such flag for each axis, not {periodic!r}.")
    ends = [_ends(span, axis) for span, axis in zip(spans, "xyz", strict=False)]
    axes = [np.linspace(a, b, k + 1) for (a, b), k in zip(ends, shape, strict=True)]
    points, rows = lattice(axes, _CUTS[dim][cells])
    spacing = tuple((b - a) / k for (a, b), k in zip(ends, shape, strict=True))
    is_grid = len(rows) == math.prod(shape)  # not if the bricks are cut
    grid = Grid(shape, tuple(a for a, _ in ends), spacing, (False,) * dim) if is_grid else None
    mesh = from_cells(coordinates(points), rows, dim, seams="keep")[0]
    mesh = mesh.with_geometry(boundaries=named_sides(mesh), grid=grid)
    for names, flag in zip(SIDES, flags, strict=False):
        mesh = join_boundaries(mesh, *names) if flag else mesh
    return mesh_from(mesh)


def _each_axis(value: Any, dim: int, what: str) -> list[Any]:
    """Return one entry for each axis, from a single value or a sequence of `dim` values."""
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value] * dim
    if len(values) != dim:
        raise InputError(f"{what} needs one entry for each of the {dim} axes, not {value!r}.")
    return values


def _ends(span: Any, axis: str) -> tuple[float, float]:
    """Return the ends of the range `span`, and refuse any but two increasing numbers."""
    if not np.iterable(span) or len([*span]) != 2:
        raise InputError(f"The range of {axis} must be a pair such as (0, 1), not {span!r}.")
    a, b = (number(end, f"Each end of the range of {axis}") for end in span)
    if not a < b:
        raise InputError(f"The range of {axis} must run from a lower to a higher number, not {span!r}.")
    return a, b

"""Meshes of intervals, rectangles and boxes."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._core.errors import InputError, number, unknown_name
from .._core.types import Floats, Indices
from .arrays import check_size
from .grid import Grid
from .mesh import Mesh
from .shapes import digits

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
# How one brick is cut; its corner i is one step along each axis whose bit is set in i.
CUTS = {
    1: {"line": "01"},
    2: {"quad": "0132", "triangle": "013 032"},
    3: {"hexahedron": "01324576", "tetra": "0137 0517 0327 0267 0457 0647"},
}
Span = Sequence[float]
Flags = bool | Sequence[bool]


def interval(n: int, xs: Span = (0, 1), periodic: Flags = False) -> Mesh:
    """n equal cells on `xs` = (a, b), with the boundaries "left" and "right"."""
    return _uniform(n, [xs], "line", periodic)


def rectangle(
    n: int | Sequence[int], xs: Span = (0, 1), ys: Span = (0, 1), cells: str = "quad", periodic: Flags = False
) -> Mesh:
    """A grid of n = (nx, ny) quads, x running fastest; `cells="triangle"` cuts each in two.

    The boundaries are "left", "right", "bottom" and "top". `periodic` is one flag, or one an axis.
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
    """A grid of n = (nx, ny, nz) hexahedra, x running fastest; `cells="tetra"` cuts each in six.

    The boundaries are those of `rectangle`, with "front" and "back" at the least and greatest z.
    """
    return _uniform(n, [xs, ys, zs], cells, periodic)


def lattice(axes: Sequence[Floats], cut: str) -> tuple[Floats, Indices]:
    """The points of a tensor grid and the cells that `cut` makes of each brick, x fastest."""
    points = np.stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)
    numbers = np.arange(len(points), dtype=np.int32).reshape([len(x) for x in axes[::-1]])
    first = numbers[(slice(-1),) * len(axes)].ravel()
    steps = numbers[(slice(2),) * len(axes)].ravel()[digits(cut)]
    return points, (first[:, None, None] + steps).reshape(-1, steps.shape[1])


def named_sides(mesh: Mesh) -> dict[str, Indices]:
    """The exterior faces on each side of the bounding box that has any."""
    faces, sides = mesh.exterior_faces, {}
    for axis, names in enumerate(SIDES[: mesh.dim]):
        column = mesh.points[:, axis]
        for name, end, sign in zip(names, (column.min(), column.max()), (-1, 1), strict=True):
            there = abs(mesh.face_centers[faces, axis] - end) <= 1e-12 * np.ptp(column)
            sides[name] = faces[there & (sign * mesh.face_normals[faces, axis] > 0.5)]
    return {name: faces for name, faces in sides.items() if len(faces)}


def _uniform(n: Any, spans: list[Any], cells: str, periodic: Any) -> Mesh:
    dim = len(spans)
    if not isinstance(cells, str) or cells not in CUTS[dim]:
        raise unknown_name("kind of cells", cells, CUTS[dim])
    counts = [number(k, "The number of cells", least=1) for k in _each_axis(n, dim, "The number of cells")]
    if any(k % 1 for k in counts):
        raise InputError(f"The number of cells must be whole, not {n!r}.")
    shape = tuple(int(k) for k in counts)
    check_size(math.prod(shape) * len(CUTS[dim][cells].split()))
    flags = _each_axis(periodic, dim, "periodic")
    if any(flag not in (True, False) for flag in flags):
        raise InputError(f"periodic must be True, False or one such flag for each axis, not {periodic!r}.")
    ends = [_ends(span, axis) for span, axis in zip(spans, "xyz", strict=False)]
    axes = [np.linspace(a, b, k + 1) for (a, b), k in zip(ends, shape, strict=True)]
    points, rows = lattice(axes, CUTS[dim][cells])
    mesh = Mesh(points, {cells: rows}, seams="keep")
    spacing = tuple((b - a) / k for (a, b), k in zip(ends, shape, strict=True))
    grid = Grid(shape, tuple(a for a, _ in ends), spacing, (False,) * dim)
    mesh = mesh._with(boundaries=named_sides(mesh), _grid=grid if len(rows) == math.prod(shape) else None)
    for names, flag in zip(SIDES, flags, strict=False):
        mesh = mesh.with_periodic(*names) if flag else mesh
    return mesh


def _each_axis(value: Any, dim: int, what: str) -> list[Any]:
    values = list(value) if np.iterable(value) and not isinstance(value, str) else [value] * dim
    if len(values) != dim:
        raise InputError(f"{what} needs one entry for each of the {dim} axes, not {value!r}.")
    return values


def _ends(span: Any, axis: str) -> tuple[float, float]:
    if not np.iterable(span) or len([*span]) != 2:
        raise InputError(f"The range of {axis} must be a pair such as (0, 1), not {span!r}.")
    a, b = (number(end, f"Each end of the range of {axis}") for end in span)
    if not a < b:
        raise InputError(f"The range of {axis} must run from a lower to a higher number, not {span!r}.")
    return a, b

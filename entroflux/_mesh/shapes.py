"""The seven cell shapes, in meshio's names and node order, and tables of their nodes.

Cells or faces of mixed shapes are kept as padded rows: one row of node numbers each, filled up with -1.
"""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core import Array, Indices, MeshError

Block = tuple[str, Indices]  # the name of a shape, and the corners of cells of that shape
MEASURES = {1: "length", 2: "area", 3: "volume"}


@dataclass(frozen=True)
class Shape:
    """A cell shape. Each digit is a corner.

    Seen from outside a positive cell its `faces` run anticlockwise; in 2D the cell lies to the
    left of each. Taking the corners in the order `mirror` changes the sign of the volume.
    """

    dim: int
    faces: str
    mirror: str

    @property
    def corners(self) -> int:
        """Return the number of corners."""
        return len(self.mirror)


SHAPES = {
    "vertex": Shape(0, "", "0"),
    "line": Shape(1, "0 1", "10"),
    "triangle": Shape(2, "01 12 20", "021"),
    "quad": Shape(2, "01 12 23 30", "0321"),
    "tetra": Shape(3, "021 013 123 032", "0213"),
    "pyramid": Shape(3, "0321 014 124 234 304", "03214"),
    "wedge": Shape(3, "021 345 0143 1254 2035", "021354"),
    "hexahedron": Shape(3, "0473 1265 0154 3762 0321 4567", "03214765"),
}
# Within one dimension the number of corners tells the shape.
NAMES = {(shape.dim, shape.corners): name for name, shape in SHAPES.items()}


def digits(words: str) -> list[list[int]]:
    """Turn "01 12" into [[0, 1], [1, 2]]."""
    return [[int(c) for c in word] for word in words.split()]


def face_table(dim: int) -> Indices:
    """Return the table whose entry [k, f, i] is corner i of face f of the shape with k corners, or -1."""
    table = np.full((9, 6, 4), -1, np.int32)
    for shape in SHAPES.values():
        for f, face in enumerate(digits(shape.faces) if shape.dim == dim else []):
            table[shape.corners, f, : len(face)] = face
    return table


def linear_name(name: str) -> str:
    """Return the shape that the corners of a cell type make: "triangle" for "triangle6"."""
    plain = re.sub(r"^vtk_lagrange_|\d+$", "", str(name).lower())
    plain = {"curve": "line", "quadrilateral": "quad", "tetrahedron": "tetra"}.get(plain, plain)
    if plain not in SHAPES:
        known = ", ".join(list(SHAPES)[1:])
        raise MeshError(f"Cells of type {name!r} cannot be used. Mesh the domain with any of: {known}.")
    return plain


def padded(arrays: Sequence[Array], width: int = 1) -> Indices:
    """Stack rows of node numbers of any widths, padded with -1."""
    rows = np.full((sum(map(len, arrays)), max([width, *(a.shape[1] for a in arrays)])), -1, np.int32)
    start = 0
    for array in arrays:
        rows[start : start + len(array), : array.shape[1]] = array
        start += len(array)
    return rows


def fill_padding(rows: Indices) -> Indices:
    """Replace the padding of each row by the row's first node, so that every entry is a node of the row."""
    return np.where(rows < 0, rows[:, :1], rows)


def corner_counts(rows: Indices) -> Indices:
    """Return the number of nodes in each padded row."""
    counts = np.zeros(len(rows), np.int8)
    for column in rows.T:
        counts += column >= 0
    return counts


def blocks_of(rows: Indices, dim: int) -> list[Block]:
    """Cut padded rows into runs of consecutive cells of one shape."""
    counts = corner_counts(rows)
    cuts = [0, *(np.flatnonzero(counts[1:] != counts[:-1]) + 1), len(rows)]
    return [
        (NAMES[dim, int(counts[a])], np.ascontiguousarray(rows[a:b, : counts[a]]))
        for a, b in itertools.pairwise(cuts)
    ]


def corner_means(values: Array, rows: Indices) -> Array:
    """Return the mean of nodal `values` (n, m) over each padded row; exact where they are all equal."""
    first = values[rows[:, 0]]
    total = np.zeros_like(first)
    for column in rows.T[1:]:
        total += (values[column] - first) * (column >= 0)[:, None]
    return first + total / corner_counts(rows)[:, None]


def without_repeats(rows: Indices) -> Indices:
    """Return padded rows that keep only the first mention of each node."""
    rows = rows.copy()
    for i in range(1, rows.shape[1]):
        rows[(rows[:, :i] == rows[:, [i]]).any(axis=1), i] = -1
    return np.take_along_axis(rows, np.argsort(rows < 0, axis=1, kind="stable"), axis=1)


def from_faces(faces: Indices, dim: int) -> Indices:
    """Recover the corners of n cells from the padded nodes (n, sides, width) of their faces.

    A cell is a base face followed by the far ends of the edges that leave the base. It may have either
    orientation. A cell of no known shape gives a row of -1.
    """
    if dim == 1:
        return faces[:, :2, 0]
    n, _, width = faces.shape
    sizes = corner_counts(faces.reshape(-1, width)).reshape(n, -1)
    sides, quads = (sizes > 0).sum(axis=1), (sizes == 4).sum(axis=1)
    # Of the cells with five faces, a pyramid stands on its one quad and a wedge on a triangle.
    base_size = np.where(sides == 5, np.where(quads == 1, 4, 3), sizes[:, 0])
    base = faces[np.arange(n), (sizes == base_size[:, None]).argmax(axis=1)]
    ends = np.full_like(base, -1)
    for face in faces.transpose(1, 2, 0):
        face = np.where(face < 0, face[0], face)
        for a, b in zip(face, np.roll(face, 1, axis=0), strict=True):
            at_a, at_b = base == a[:, None], base == b[:, None]
            np.copyto(ends, b[:, None], where=at_a & ~at_b.any(axis=1, keepdims=True))
            np.copyto(ends, a[:, None], where=at_b & ~at_a.any(axis=1, keepdims=True))
    cells = without_repeats(np.column_stack([base, ends[:, ::-1] if dim == 2 else ends]))
    table = face_table(dim)[:, :, 0]
    counts = np.minimum(corner_counts(cells), len(table) - 1)
    cells[((table >= 0).sum(axis=1)[counts] != sides) | (sizes.max(axis=1) > 4)] = -1
    return cells[:, : max(corner_counts(cells).max(), 1)]

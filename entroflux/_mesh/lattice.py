"""The nodes and cells of tensor grids, and the names of the sides of a box."""

from collections.abc import Sequence

import numpy as np

from .._core import Floats, Indices
from .data import MeshData
from .shapes import digits

SIDES = (("left", "right"), ("bottom", "top"), ("front", "back"))
# A brick is one box of a tensor grid. Its corner i is one step along each axis whose bit is set in i.
BRICKS = {1: "01", 2: "0132", 3: "01324576"}
_ON_SIDE = 1e-12  # the round-off, as a fraction of the box, by which a face's centre may miss a side


def lattice(axes: Sequence[Floats], cut: str | None = None) -> tuple[Floats, Indices]:
    """Return the points and cells of the tensor grid on `axes`, with x running fastest.

    `cut` lists the cells to make of each brick, by the brick's corners. By default a brick is one cell.
    """
    points = np.stack([x.ravel() for x in np.meshgrid(*axes[::-1], indexing="ij")[::-1]], axis=1)
    numbers = np.arange(len(points), dtype=np.int32).reshape([len(x) for x in axes[::-1]])
    first_corners = numbers[(slice(-1),) * len(axes)].ravel()
    offsets = numbers[(slice(2),) * len(axes)].ravel()[digits(cut or BRICKS[len(axes)])]
    return points, (first_corners[:, None, None] + offsets).reshape(-1, offsets.shape[1])


def named_sides(mesh: MeshData) -> dict[str, Indices]:
    """Return the exterior faces on each side of the bounding box that has any, by the side's name."""
    faces, sides = mesh.exterior_faces, {}
    for axis, names in enumerate(SIDES[: mesh.dim]):
        column = mesh.points[:, axis]
        for name, end, sign in zip(names, (column.min(), column.max()), (-1, 1), strict=True):
            on_side = abs(mesh.face_centers[faces, axis] - end) <= _ON_SIDE * np.ptp(column)
            sides[name] = faces[on_side & (sign * mesh.face_normals[faces, axis] > 0.5)]
    return {name: faces for name, faces in sides.items() if len(faces)}

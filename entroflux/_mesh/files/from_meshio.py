"""meshio's meshes as ours."""

from typing import Any

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array, Indices
from ..arrays import coordinates, corner_blocks
from ..shapes import NAMES, SHAPES, padded
from .contents import Contents, by_value

BOOKKEEPING = ("gmsh:dim_tags", "gmsh:geometrical", "gmsh:bounding_entities", "point_tags")


def contents_of(mesh: Any) -> Contents:
    """The contents of a `meshio.Mesh`, with the groups that its format's reader left in it."""
    if not any(len(block.data) for block in mesh.cells):
        raise MeshError("The mesh has no cells. If it comes from a mesher, generate the mesh before saving.")
    points = coordinates(mesh.points)
    blocks = corner_blocks([_standard(block.type, block.data) for block in mesh.cells], len(points))
    dims = np.concatenate([np.full(len(rows), SHAPES[name].dim, np.int8) for name, rows in blocks])
    contents = Contents(points, padded([rows for _, rows in blocks]), dims)
    for name, parts in mesh.cell_data.items():
        parts = [np.asarray(part) for part in parts if len(part)]
        if name not in BOOKKEEPING and sum(map(len, parts)) == len(dims):
            contents.element_data[name] = np.concatenate(parts)
    contents.point_data = {k: np.asarray(v) for k, v in mesh.point_data.items() if k not in BOOKKEEPING}
    contents.node_sets = [(str(name), np.asarray(nodes, int)) for name, nodes in mesh.point_sets.items()]
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        if name not in BOOKKEEPING:
            given = [(start, part) for start, part in zip(starts, parts, strict=False) if part is not None]
            contents.groups += [(str(name), start + np.asarray(part, int)) for start, part in given]
    data = contents.element_data
    if field := next(
        (k for k in ("gmsh:physical", "netgen:index") if k in data), None
    ):  # a tag means nothing without its dimension
        names = {4 * int(v[0]) + int(v[1]): k for k, v in mesh.field_data.items() if np.shape(v) == (2,)}
        keys = by_value(4 * data.pop(field).ravel().astype(np.int64) + dims)
        contents.groups += [(names.get(key, str(key // 4)), members) for key, members in keys if key > 3]
    elif "cell_tags" in data and hasattr(mesh, "cell_tags"):  # MED's families
        families = by_value(data.pop("cell_tags"))
        contents.groups += [
            (name, members) for tag, members in families for name in mesh.cell_tags.get(tag, [])
        ]
    else:
        contents.group_by_tags()
    return contents


def _standard(name: str, rows: Array) -> tuple[str, Indices]:
    """Polygons with three or four corners, under their usual names."""
    if name.startswith("polygon") and np.ndim(rows) == 2 and rows.shape[1] in (3, 4):
        return NAMES[2, rows.shape[1]], rows
    return name, rows

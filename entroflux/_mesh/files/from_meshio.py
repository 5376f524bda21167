"""Converting meshio's meshes."""

from typing import Any

import numpy as np

from ..._core import Array, Indices, MeshError
from ..arrays import NO_CELLS, coordinates, corner_blocks
from ..shapes import NAMES, SHAPES
from .contents import Contents, group_by_dimension_and_tag, group_by_value

# Fields and sets in which meshio keeps its own records.
BOOKKEEPING = ("gmsh:dim_tags", "gmsh:geometrical", "gmsh:bounding_entities", "point_tags")


def contents_of(mesh: Any) -> Contents:
    """Return the contents of a `meshio.Mesh`, with the groups that its format's reader left in it."""
    if not any(len(block.data) for block in mesh.cells):
        raise MeshError(NO_CELLS)
    points = coordinates(mesh.points)
    blocks = corner_blocks([_standard(block.type, block.data) for block in mesh.cells], len(points))
    contents = Contents.from_blocks(points, [(SHAPES[name].dim, rows) for name, rows in blocks])
    for name, parts in mesh.cell_data.items():
        parts = [np.asarray(part) for part in parts if len(part)]
        if name not in BOOKKEEPING and sum(map(len, parts)) == len(contents.dims):
            contents.element_data[name] = np.concatenate(parts)
    contents.point_data = {k: np.asarray(v) for k, v in mesh.point_data.items() if k not in BOOKKEEPING}
    contents.node_sets = [(str(name), np.asarray(nodes, int)) for name, nodes in mesh.point_sets.items()]
    starts = np.cumsum([0, *(len(block.data) for block in mesh.cells)])
    for name, parts in mesh.cell_sets.items():
        if name not in BOOKKEEPING:
            given = [(start, part) for start, part in zip(starts, parts, strict=False) if part is not None]
            contents.groups += [(str(name), start + np.asarray(part, int)) for start, part in given]
    _group_by_tags(contents, mesh)
    return contents


def _group_by_tags(contents: Contents, mesh: Any) -> None:
    """Make groups of the field that tags the elements, under the names that `mesh` has for the tags."""
    data = contents.element_data
    if field := next((name for name in ("gmsh:physical", "netgen:index") if name in data), None):
        names = {(int(v[0]), int(v[1])): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}
        for dim, tag, members in group_by_dimension_and_tag(contents.dims, data.pop(field).ravel()):
            contents.groups.append((names.get((tag, dim), str(tag)), members))
    elif "cell_tags" in data and hasattr(mesh, "cell_tags"):  # MED's families
        for tag, members in group_by_value(data.pop("cell_tags")):
            contents.groups += [(name, members) for name in mesh.cell_tags.get(tag, [])]
    else:
        contents.group_by_tags()


def _standard(name: str, rows: Array) -> tuple[str, Indices]:
    """Rename a block of polygons with three or four corners as triangles or quads."""
    if name.startswith("polygon") and np.ndim(rows) == 2 and rows.shape[1] in (3, 4):
        return NAMES[2, rows.shape[1]], rows
    return name, rows

"""meshio's meshes, and through them every other format."""

import contextlib
import io
import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array, Indices
from ..arrays import check_size, coordinates, corner_blocks
from ..shapes import NAMES, SHAPES, padded
from .contents import Contents, by_value
from .text import DAMAGED, unix_lines

BOOKKEEPING = ("gmsh:dim_tags", "gmsh:geometrical", "gmsh:bounding_entities", "point_tags")
VTK_CLAIMS = (
    rb'(?:\n(?:POINTS|CELLS|CELL_TYPES) +|NumberOf(?:Points|Cells)=")(\d+)|\nDIMENSIONS((?: +\d+){3})'
)


def read_with_meshio(data: bytes, path: Path, form: str) -> Contents:
    """Call meshio's reader for the format `form`; its own `read` would print and exit."""
    import meshio
    from meshio._helpers import reader_map

    for name in ("wedge15", "pyramid13"):  # its readers know these cells, but this table of its does not
        meshio._mesh.topological_dimension.setdefault(name, 3)
    if form in ("vtk", "vtu"):
        data = _checked_vtk(data)
    said = io.StringIO()
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(said),
        contextlib.redirect_stderr(said),
    ):
        if len(data) != path.stat().st_size or b"\n" not in data[:4096]:
            path = Path(folder, path.name.lower())
            path.write_bytes(data)
        mesh = reader_map[form](str(path))
    if complaint := re.search(r"(?i)(cannot handle|skipping|corrupt).*", " ".join(said.getvalue().split())):
        raise MeshError(
            f"meshio would leave part of it out ({complaint[0][:120]}). Export standard cells only."
        )
    return contents_of(mesh)


def _checked_vtk(data: bytes) -> bytes:
    for count, shape in re.findall(VTK_CLAIMS, data):
        check_size(int(count) if count else math.prod(map(int, shape.split())), "nodes or cells")
    if b"DATASET POLYDATA" in data[:1024]:
        raise MeshError("It is VTK PolyData. In ParaView apply Clean to Grid, and save it as .vtu.")
    if re.search(rb"(?i)[\r\n]ASCII\s", data[:1024]):
        return unix_lines(data)
    if b"<VTKFile" in data[:1024] and b"</VTKFile>" not in data[-1024:]:
        raise MeshError(f"Its <VTKFile> has no end. {DAMAGED}")
    return data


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
    if "gmsh:physical" in data:  # a tag means nothing without its dimension
        names = {4 * int(v[0]) + int(v[1]): k for k, v in mesh.field_data.items() if np.shape(v) == (2,)}
        keys = by_value(4 * data.pop("gmsh:physical").ravel().astype(np.int64) + dims)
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
    """VTK's pixels, and polygons with three or four corners, under their usual names."""
    if name == "pixel":
        return "quad", rows[:, [0, 1, 3, 2]]
    if name.startswith("polygon") and np.ndim(rows) == 2 and rows.shape[1] in (3, 4):
        return NAMES[2, rows.shape[1]], rows
    return name, rows

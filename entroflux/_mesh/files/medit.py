"""Medit's text format, which FreeFEM and Mmg write."""

import re
from pathlib import Path

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array
from ..arrays import check_size, indices
from ..shapes import SHAPES, padded
from .contents import Contents
from .text import DAMAGED, check_count, numbers, unix_lines, whole

TYPES = {
    "edges": ("line", 2),
    "edgesp2": ("line", 3),
    "triangles": ("triangle", 3),
    "trianglesp2": ("triangle", 6),
    "quadrilaterals": ("quad", 4),
    "quadrilateralsq2": ("quad", 9),
    "tetrahedra": ("tetra", 4),
    "tetrahedrap2": ("tetra", 10),
    "pyramids": ("pyramid", 5),
    "prisms": ("wedge", 6),
    "pentahedra": ("wedge", 6),
    "hexahedra": ("hexahedron", 8),
    "hexaedra": ("hexahedron", 8),
    "hexahedraq2": ("hexahedron", 27),
}


def read_medit(data: bytes, _: Path) -> Contents:
    """Reference numbers name the regions and boundaries."""
    if data.startswith(b"MFEM"):
        raise MeshError("It is an MFEM mesh, not a Medit one. Save it as VTK, or read its Gmsh original.")
    parts = re.split(rb"(?i)\n[ \t]*(?!nan|inf)([a-z]\w+)", b"\n" + re.sub(rb"#.*", b"", unix_lines(data)))
    sections = [(key.lower().decode(), body) for key, body in zip(parts[1::2], parts[2::2], strict=True)]
    bodies = dict(sections)
    if not {"dimension", "vertices"} <= bodies.keys():
        raise MeshError(f"It lacks the Dimension or the Vertices of a Medit file. {DAMAGED}")
    if "end" not in bodies and not parts[-1].strip():
        raise MeshError(f"It ends in the heading of a section. {DAMAGED}")
    points = _table(bodies["vertices"], int(bodies["dimension"]) + 1, float, "vertices")[:, :-1]
    rows, dims, tags = [], [np.empty(0, np.int8)], [np.empty(0, int)]
    for key, body in (section for section in sections if section[0] in TYPES):  # a type may come again
        shape, table = SHAPES[TYPES[key][0]], _table(body, TYPES[key][1] + 1, int, key)
        rows.append(indices(table[:, : shape.corners] - 1, len(points), key))
        dims.append(np.full(len(table), shape.dim, np.int8))
        tags.append(table[:, -1])
    contents = Contents(points, padded(rows), np.concatenate(dims))
    contents.element_data["medit:ref"] = np.concatenate(tags)
    contents.group_by_tags()
    return contents


def _table(body: bytes, width: int, kind: type, what: str) -> Array:
    values = numbers(body, kind)
    n = int(whole(values[:1])[0])
    check_size(n, what)
    check_count(n * width, len(values) - 1, f"numbers for the {what}")
    return values[1:].reshape(n, width)

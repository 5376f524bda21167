"""Reading Medit's text format, which FreeFEM and Mmg write."""

import re

import numpy as np

from ..._core import Array, MeshError
from ..arrays import check_size, indices
from ..shapes import SHAPES
from .contents import Contents
from .text import DAMAGED, as_integers, check_count, parse_numbers, unix_lines

# The keywords of each shape, with their numbers of nodes.
_KEYWORDS = {
    "line": {"edges": 2, "edgesp2": 3},
    "triangle": {"triangles": 3, "trianglesp2": 6},
    "quad": {"quadrilaterals": 4, "quadrilateralsq2": 9},
    "tetra": {"tetrahedra": 4, "tetrahedrap2": 10},
    "pyramid": {"pyramids": 5},
    "wedge": {"prisms": 6, "pentahedra": 6},
    "hexahedron": {"hexahedra": 8, "hexaedra": 8, "hexahedraq2": 27},
}
TYPES = {key: (SHAPES[name], n) for name, keys in _KEYWORDS.items() for key, n in keys.items()}


def read_medit(data: bytes) -> Contents:
    """Read a Medit file. Its reference numbers name the regions and boundaries."""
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
    blocks, tags = [], [np.empty(0, int)]
    for key, body in (section for section in sections if section[0] in TYPES):  # a type may come again
        shape, n_nodes = TYPES[key]
        table = _table(body, n_nodes + 1, int, key)
        blocks.append((shape.dim, indices(table[:, : shape.corners] - 1, len(points), key)))
        tags.append(table[:, -1])
    contents = Contents.from_blocks(points, blocks)
    contents.element_data["medit:ref"] = np.concatenate(tags)
    contents.group_by_tags()
    return contents


def _table(body: bytes, width: int, kind: type, what: str) -> Array:
    """Parse the body of a section: a count n, then n rows of `width` numbers."""
    values = parse_numbers(body, kind)
    n = int(as_integers(values[:1])[0])
    check_size(n, what)
    check_count(n * width, len(values) - 1, f"numbers for the {what}")
    return values[1:].reshape(n, width)

"""Reading SU2's native text format."""

import re

import numpy as np

from ..._core import Indices, MeshError
from ..shapes import padded
from .contents import Contents
from .text import DAMAGED, Lines, check_count, decode_name, gather_rows, look_up_types, unix_lines

TYPES = {1: ("vertex", 1), 3: ("line", 2), 5: ("triangle", 3), 9: ("quad", 4), 10: ("tetra", 4)}
TYPES |= {12: ("hexahedron", 8), 13: ("wedge", 6), 14: ("pyramid", 5)}


def read_su2(data: bytes) -> Contents:
    """Read an SU2 file of one zone. Its markers become boundaries."""
    # Each "KEY= value" line leads the lines of numbers up to the next.
    chunks = re.sub(rb"%.*", b"", unix_lines(data)).split(b"=")
    keys = [chunk.rpartition(b"\n")[2].strip().upper().decode("latin-1") for chunk in chunks[:-1]]
    chunks[:-1] = [chunk.rpartition(b"\n")[0] for chunk in chunks[:-1]]
    entries: dict[str, list[tuple[bytes, bytes]]] = {}
    for key, chunk in zip(keys, chunks[1:], strict=True):
        entries.setdefault(key, []).append(chunk.partition(b"\n")[::2])
    for key in ("NDIME", "NELEM", "NPOIN", "NMARK"):
        if key not in entries:
            raise MeshError(f"It has no line '{key}='. {DAMAGED}")
    if len(entries["NELEM"]) > 1:
        raise MeshError(f"It holds {len(entries['NELEM'])} zones. Save each zone to a file of its own.")
    count, body = entries["NPOIN"][0]
    lines = Lines(body)
    check_count(int(count.split()[0]), len(lines), "nodes")
    points = lines.columns(0, min(int(entries["NDIME"][0][0]), 4))

    names = [decode_name(name) for name, _ in entries.get("MARKER_TAG", [])]
    markers = entries.get("MARKER_ELEMS", [])
    for found in (names, markers):
        check_count(int(entries["NMARK"][0][0]), len(found), "markers")
    rows, dims = zip(*(_elements(*entry) for entry in [*entries["NELEM"], *markers]), strict=True)
    ends = np.cumsum([len(part) for part in dims])
    groups = [(name, np.arange(ends[i], ends[i + 1])) for i, name in enumerate(names)]
    return Contents(points, padded(rows), np.concatenate(dims), groups)


def _elements(count: bytes, body: bytes) -> tuple[Indices, Indices]:
    """Parse `count` lines, each of a type and nodes. Return the elements' corners and dimensions."""
    lines = Lines(body, int)
    check_count(int(count.split()[0]), len(lines), "elements")
    dims, corners, _ = look_up_types(lines.columns(0, 1)[:, 0], TYPES, DAMAGED)
    lines.require(1 + corners)
    return gather_rows(np.minimum(lines.values, 2**31 - 1), lines.starts + 1, corners), dims

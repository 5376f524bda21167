"""Reading VTK's legacy files, and the cell types that they share with its XML files."""

import math
import re
from urllib.parse import unquote_to_bytes

import numpy as np

from ..._core import Array, Floats, Indices, MeshError
from ..arrays import check_size
from ..lattice import lattice
from . import text
from .contents import Contents
from .text import DAMAGED

# VTK's cell types of every order, by the shape of their corners.
_CODES = {
    "vertex": [1, 2],
    "line": [3, 21, 35, 68, 75],
    "triangle": [5, 22, 34, 69, 76],
    "quad": [8, 9, 23, 28, 30, 70, 77],
    "tetra": [10, 24, 71, 78],
    "hexahedron": [11, 12, 25, 29, 33, 72, 79],
    "wedge": [13, 26, 31, 32, 73, 80],
    "pyramid": [14, 27, 37, 74, 81],
}
TYPES = {code: (shape, 0) for shape, codes in _CODES.items() for code in codes}
POLYLINE, STRIP, POLYGON, PIXEL, VOXEL = 4, 6, 7, 8, 11
# The cell type of each section of polygonal data.
POLYDATA = {"verts": 2, "vertices": 2, "lines": POLYLINE, "polys": POLYGON, "polygons": POLYGON}
POLYDATA |= {"triangle_strips": STRIP}
# The NumPy type of each of VTK's type names.
KINDS = {"char": "i1", "short": "i2", "int": "i4", "long": "i8"}
KINDS |= {f"unsigned_{name}": kind.replace("i", "u") for name, kind in KINDS.items()}
KINDS |= {f"vtktype{sign}int{8 * n}": f"{sign or 'i'}{n}" for sign in ("", "u") for n in (1, 2, 4, 8)}
KINDS |= {"float": "f4", "double": "f8", "vtkidtype": "i4", "signed_char": "i1", "bit": "u1"}
# The number of components of each kind of attribute that does not state it.
WIDTHS = {"vectors": 3, "normals": 3, "tensors": 9, "tensors6": 6, "global_ids": 1, "pedigree_ids": 1}
# The start of a line that begins with a word, which ends an array in a text file.
_LINE_OF_WORDS = re.compile(rb"\n[ \t]*(?![-+.\d\s]|(?i:nan|inf|infinity)\s)")
Cells = tuple[Indices, Indices, Indices, Indices]  # node numbers; each cell's start, length and type


def parse_as(source: bytes, dtype: np.dtype) -> Array:
    """Parse the numbers in `source`, rounding reals to their declared `dtype` as VTK does."""
    return text.parse_numbers(source).astype(dtype) if dtype.kind == "f" else text.parse_numbers(source, int)


def vtk_contents(points: Floats, cells: list[Cells]) -> Contents:
    """Return the contents, without fields, of runs of cells as VTK stores them."""
    if not cells:
        raise MeshError(f"It has no cells. {DAMAGED}")
    shifts = np.cumsum([0, *(len(run[0]) for run in cells)])
    nodes, starts, lengths, types = (np.concatenate(part) for part in zip(*cells, strict=True))
    starts = starts + np.repeat(shifts[:-1], [len(run[1]) for run in cells])
    text.check_count(len(types), len(starts), "cells")
    # Polylines and polygons that are lines (3), triangles (5) or quads (9) take those types.
    for general, length, code in [(POLYLINE, 2, 3), (POLYGON, 3, 5), (POLYGON, 4, 9)]:
        types[(types == general) & (lengths == length)] = code
    types[types == POLYLINE] = 1  # longer polylines are no cells or faces, so they count as vertices
    dims, corners, _ = text.look_up_types(types, TYPES, "Mesh without general polygons, polyhedra or strips.")
    linear = (types > 2) & (types < 14)  # Gmsh writes pyramids of any order as type 14
    if (wrong := (lengths < corners) | (linear & (lengths > corners)) | (starts < 0)).any():
        raise MeshError(f"Cell {np.argmax(wrong)} has the wrong number of nodes for its type. {DAMAGED}")
    rows = text.gather_rows(np.minimum(nodes, 2**31 - 1).astype(np.int32), starts, corners)
    if len(bricks := np.flatnonzero((types == PIXEL) | (types == VOXEL))):
        rows[bricks] = rows[bricks][:, [0, 1, 3, 2, 4, 5, 7, 6][: rows.shape[1]]]
    return Contents(points, rows, dims)


def read_vtk(data: bytes) -> Contents:
    """Read a legacy VTK file of unstructured, polygonal or structured data, as text or binary."""
    file = _Stream(data)
    points = np.empty((0, 3))
    shape, axes, cells = [], {}, []
    fields: dict[str, dict[str, Array]] = {"": {}, "point_data": {}, "cell_data": {}}
    owner, n = "", 0  # the items that the attributes to come belong to, and their number
    origin, spacing = np.zeros(3), np.ones(3)
    while words := file.line():
        key, *rest = words
        match key := key.lower():
            case "points":
                points = file.array(int(rest[0]), 3, rest[1])
            case "cells" | "vertices" | "lines" | "polygons" | "triangle_strips":
                nodes, starts, lengths = file.cells(int(rest[0]), int(rest[1]))
                types = np.full(0 if key == "cells" else len(starts), POLYDATA.get(key, 0))  # or CELL_TYPES
                cells.append((nodes, starts, lengths, types))
            case "cell_types":
                cells[-1] = (*cells[-1][:3], text.as_integers(file.array(int(rest[0]), 1, "int")[:, 0]))
            case "dimensions":
                shape = [int(k) for k in rest]
                check_size(math.prod(shape), "nodes")
            case "origin":
                origin = np.array(rest, float)
            case "spacing" | "aspect_ratio":
                spacing = np.array(rest, float)
            case "x_coordinates" | "y_coordinates" | "z_coordinates":
                axes["xyz".index(key[0])] = file.array(int(rest[0]), 1, rest[1])[:, 0]
            case "point_data" | "cell_data":
                owner, n = key, int(rest[0])
            case "metadata":
                file.skip_metadata()
            case "dataset":
                pass
            case _:
                fields[owner] |= file.attribute(key, rest, n)
    if shape:
        ticks = [axes.get(i, origin[i] + spacing[i] * np.arange(k)) for i, k in enumerate(shape)]
        contents = _structured(points, ticks)
    else:
        contents = vtk_contents(points, cells)
    contents.point_data, contents.element_data = fields["point_data"], fields["cell_data"]
    contents.group_by_tags()
    return contents


def _structured(points: Floats, ticks: list[Floats]) -> Contents:
    """Return the contents of a structured grid with the coordinates `ticks` along each axis.

    If the file gives `points`, those are the nodes and `ticks` only counts them.
    """
    spanned = [x for x in ticks if len(x) > 1]
    nodes, rows = lattice(spanned)
    if not len(points):
        points = np.tile([float(x[0]) for x in ticks], (len(nodes), 1))
        points[:, [len(x) > 1 for x in ticks]] = nodes
    text.check_count(len(nodes), len(points), "nodes")
    return Contents(points, rows, np.full(len(rows), len(spanned), np.int8))


class _Stream:
    """A reader of a legacy file: lines of keywords, each followed by numbers in text or big-endian binary."""

    def __init__(self, data: bytes) -> None:
        header = re.match(rb"(?i)\s*# *vtk[^\r\n]*(?:\r\n?|\n)[^\r\n]*\s+(ASCII|BINARY)\s", data)
        if not header:
            raise MeshError(f"It does not begin as a VTK file does. {DAMAGED}")
        self._binary = header[1].upper() == b"BINARY"
        self._data = data[header.end() :] if self._binary else text.unix_lines(data[header.end() :])
        self._at = 0
        self._width = 0  # the components of the last array

    def _match(self, pattern: bytes) -> re.Match[bytes] | None:
        """Match `pattern` at the current position, and move past it if it matches."""
        match = re.compile(pattern).match(self._data, self._at)
        self._at = match.end() if match else self._at
        return match

    def line(self) -> list[str]:
        """Read the words of the next line that is not blank; none at the end of the file."""
        match = self._match(rb"\s*(\S.*)\n?")
        return [text.decode_name(unquote_to_bytes(word)) for word in match[1].split()] if match else []

    def skip_metadata(self) -> None:
        """Skip a METADATA block up to the blank line that ends it.

        A component of the last array that has no name leaves a blank line too, so those lines are counted.
        """
        self._match(rb"COMPONENT_NAMES.*\n(?:.*\n){%d}" % min(self._width, len(self._data)))
        self._match(rb"(?:.*\S.*\n)*")

    def array(self, n: int, width: int, kind: str) -> Array:
        """Read an array (n, width) of VTK's type `kind`."""
        check_size(n, "entries")
        if kind.lower() not in KINDS or width < 0:
            raise MeshError(f"It holds data of the type {kind!r}. Save it again without them, or as .vtu.")
        dtype = np.dtype(">" + KINDS[kind.lower()])
        self._width = width
        if self._binary:
            bits = kind.lower() == "bit"
            wanted = (n * width + 7) // 8 if bits else n * width
            found = min(wanted, (len(self._data) - self._at) // dtype.itemsize)
            values = np.frombuffer(self._data, dtype, found, self._at)
            self._at += values.nbytes
            values = np.unpackbits(values)[: n * width] if bits else values
        else:
            word = _LINE_OF_WORDS.search(self._data, self._at - 1)
            end = word.end() if word else len(self._data)
            values = parse_as(self._data[self._at : end], dtype)
            self._at = end
        if len(values) != (claimed := n * width):
            raise MeshError(f"A header claims {claimed:,} numbers, but there are {len(values):,}. {DAMAGED}")
        return values.reshape(n, width)

    def cells(self, n: int, size: int) -> tuple[Indices, Indices, Indices]:
        """Read a list of cells. Return the node numbers, and each cell's start and length among them.

        Version 5 gives offsets and then nodes. Older versions put its length before each cell's nodes.
        """
        if offsets := self._match(rb"\s*OFFSETS (\w+).*\n"):
            cuts = text.as_integers(self.array(n, 1, offsets[1].decode())[:, 0])
            return text.as_integers(self.array(size, 1, self.line()[1])[:, 0]), cuts[:-1], np.diff(cuts)
        values = text.as_integers(self.array(size, 1, "int")[:, 0])
        if n and size == n * (values[0] + 1) and (values[:: values[0] + 1] == values[0]).all():
            heads = np.arange(0, size, values[0] + 1)
        else:
            listed, found, at = values.tolist(), [], 0
            while at < size:
                found.append(at)
                at += 1 + max(listed[at], 0)
            heads = np.array(found, int)
        text.check_count(n, len(heads), "cells")
        return values, heads + 1, values[heads]

    def attribute(self, key: str, rest: list[str], n: int) -> dict[str, Array]:
        """Read the arrays, by name, that the line `key rest` announces for n items."""
        if key == "field":
            arrays = {}
            for _ in range(int(rest[1])):
                if self._match(rb"\s*METADATA.*\n"):
                    self.skip_metadata()
                name, width, count, kind = self.line()
                if kind.endswith("string"):
                    self._skip_strings(int(width) * int(count))
                else:
                    arrays[name] = self.array(int(count), int(width), kind)
            return arrays
        if key == "scalars":
            self._match(rb"(?i)\s*LOOKUP_TABLE.*\n")
            return {rest[0]: self.array(n, int(rest[2]) if len(rest) > 2 else 1, rest[1])}
        if key in WIDTHS:
            return {rest[0]: self.array(n, WIDTHS[key], rest[1])}
        if key == "texture_coordinates":
            return {rest[0]: self.array(n, int(rest[1]), rest[2])}
        if key in ("color_scalars", "lookup_table"):
            self.array(int(rest[1]), n if key == "color_scalars" else 4, "char" if self._binary else "float")
            return {}
        raise MeshError(f"{key[:30]!r} stands where a keyword should. {DAMAGED}")

    def _skip_strings(self, n: int) -> None:
        """Move past n strings."""
        for _ in range(min(n, len(self._data))):
            if self._binary:  # the first two bits tell how long the length is
                size = 8 >> (self._data[self._at] >> 6)
                length = int.from_bytes(self._data[self._at : self._at + size]) & ((1 << 8 * size - 2) - 1)
                self._at += size + length
            else:
                self._match(rb".*\n")

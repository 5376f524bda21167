"""Reading VTK's XML files of unstructured and polygonal data, in every encoding."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from itertools import accumulate, pairwise
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ..._core import Array, MeshError
from ..arrays import check_size
from .contents import Contents
from .text import DAMAGED, as_integers, check_count
from .vtk import POLYDATA, Cells, parse_as, vtk_contents

COMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtu(data: bytes) -> Contents:
    """Read a .vtu or .vtp file. Several pieces follow one another, and each keeps its own nodes."""
    file = _XmlFile(data)
    points: list[Array] = []
    cells = []
    fields: dict[str, dict[str, list[Array]]] = {"PointData": {}, "CellData": {}}
    pieces = [*file.root.iterfind("UnstructuredGrid/Piece"), *file.root.iterfind("PolyData/Piece")]
    if not pieces:
        raise MeshError("It is no unstructured grid. In ParaView apply Clean to Grid, and save it as .vtu.")
    for piece in pieces:
        n_points = int(piece.attrib["NumberOfPoints"])
        check_size(n_points, "nodes")
        if int(piece.get("NumberOfStrips", 0)):
            raise MeshError("It holds triangle strips. In ParaView apply Triangulate, and save it again.")
        first_node = sum(map(len, points))
        points.append(file.array(piece.findall("Points/DataArray")[0]))
        check_count(n_points, len(points[-1]), "nodes")
        for tag in ("Cells", "Verts", "Lines", "Polys"):
            if n := int(piece.get(f"NumberOf{tag}", 0)):
                cells.append(file.cells(piece, tag, n, first_node))
        for tag, found in fields.items():
            for item in piece.iterfind(f"{tag}/DataArray"):
                if item.get("type") not in ("String", "Bit"):
                    found.setdefault(item.get("Name", "data"), []).append(file.array(item))
    contents = vtk_contents(np.concatenate(points), cells)
    for tag, target in (("PointData", contents.point_data), ("CellData", contents.element_data)):
        target.update({name: np.concatenate(parts[-len(pieces) :]) for name, parts in fields[tag].items()})
    contents.group_by_tags()
    return contents


class _XmlFile:
    """The XML tree of a VTK file, with the appended data and the encoding of its arrays."""

    def __init__(self, data: bytes) -> None:
        if b"</VTKFile>" not in data[-1024:]:
            raise MeshError(f"It does not end as a VTK file does. {DAMAGED}")
        self._appended, self._raw = b"", False
        if tail := re.search(rb"<AppendedData([^>]*)>\s*_", data):  # raw bytes are not XML
            self._appended, self._raw = data[tail.end() :], b"raw" in tail[1]
            data = data[: tail.start()] + b"</VTKFile>"
        self.root = fromstring(data.lstrip())
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._word = self._dtype(self.root.get("header_type", "UInt32"))
        self._compressor = self.root.get("compressor")

    def _dtype(self, name: str) -> np.dtype:
        """Return the NumPy type for VTK's type `name`, in the file's byte order."""
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def cells(self, piece: Element, tag: str, n: int, first_node: int) -> Cells:
        """Read the n cells under `tag` in `piece`, whose nodes are numbered from `first_node` in the mesh."""
        check_size(n)
        named = {item.get("Name"): item for item in piece.iterfind(f"{tag}/DataArray")}
        nodes, ends = (as_integers(self.array(named[key]).ravel()) for key in ("connectivity", "offsets"))
        check_count(n, len(ends), "cells")
        types = self.array(named["types"]).ravel() if tag == "Cells" else np.full(n, POLYDATA[tag.lower()])
        lengths = np.diff(ends, prepend=0)
        return np.where(nodes < 0, nodes, nodes + first_node), ends - lengths, lengths, as_integers(types)

    def array(self, item: Element) -> Array:
        """Read the values of a DataArray, one row for each node or cell."""
        dtype = self._dtype(item.attrib["type"])
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        form = item.get("format", "ascii")
        if form == "ascii":
            values = parse_as(text, dtype)
        elif form == "binary":
            values = np.frombuffer(self._payload(b"".join(text.split()), 0, raw=False), dtype)
        else:
            offset = int(item.attrib["offset"])
            values = np.frombuffer(self._payload(self._appended, offset, self._raw), dtype)
        return values.reshape(-1, int(item.get("NumberOfComponents") or 1))

    def _payload(self, source: bytes, at: int, raw: bool) -> bytes:
        """Decode the binary array that starts at `at` in `source`, which is `raw` or in base64.

        Its header is one word for its length or, if it is compressed, the number and sizes of its blocks.
        """

        def take(skip: int, n: int) -> bytes:
            """Return n bytes after the first `skip`. In base64 a header may or may not be padded alone."""
            if raw:
                part = source[at + skip : at + skip + n]
            elif source[at + (head := -(-skip // 3) * 4) - 1 : at + head] == b"=" and skip:
                part = base64.b64decode(source[at + head : at + head + -(-n // 3) * 4])[:n]
            else:
                part = base64.b64decode(source[at : at + -(-(skip + n) // 3) * 4])[skip : skip + n]
            if len(part) != n:
                raise MeshError(f"An array claims {n:,} bytes, more than the file holds. {DAMAGED}")
            return part

        word = self._word.itemsize
        n = int(np.frombuffer(take(0, word), self._word)[0])
        if not self._compressor:
            return take(word, n)
        if self._compressor not in COMPRESSORS:
            raise MeshError(f"It is packed by {self._compressor}. Save it again with ZLib or no compression.")
        _, block, _, *sizes = np.frombuffer(take(0, (3 + n) * word), self._word).tolist()
        packed = take((3 + n) * word, sum(sizes))
        blocks = (packed[a:b] for a, b in pairwise(accumulate(sizes, initial=0)))
        return b"".join(COMPRESSORS[self._compressor]().decompress(data, block + 1) for data in blocks)

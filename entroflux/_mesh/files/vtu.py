"""VTK's XML files of unstructured and polygonal data, in every encoding."""

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array
from ..arrays import check_size
from .contents import Contents
from .text import DAMAGED, check_count, whole
from .vtk import POLYDATA, declared, vtk_contents

COMPRESSORS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}


def read_vtu(data: bytes, _: Path) -> Contents:
    """Several pieces follow one another, and keep their own nodes."""
    file = _File(data)
    points, cells, first = [], [], 0
    fields: dict[str, dict[str, list[Array]]] = {"PointData": {}, "CellData": {}}
    pieces = [*file.root.iterfind("UnstructuredGrid/Piece"), *file.root.iterfind("PolyData/Piece")]
    if not pieces:
        raise MeshError("It is no unstructured grid. In ParaView apply Clean to Grid, and save it as .vtu.")
    for piece in pieces:
        counts = {"PointData": int(piece.attrib["NumberOfPoints"]), "CellData": 0}
        check_size(counts["PointData"], "nodes")
        if int(piece.get("NumberOfStrips", 0)):
            raise MeshError("It holds triangle strips. In ParaView apply Triangulate, and save it again.")
        points.append(file.array(piece.findall("Points/DataArray")[0]))
        check_count(counts["PointData"], len(points[-1]), "nodes")
        for tag in ("Cells", "Verts", "Lines", "Polys"):
            if n := int(piece.get(f"NumberOf{tag}", 0)):
                check_size(n)
                named = {item.get("Name"): item for item in piece.iterfind(f"{tag}/DataArray")}
                nodes, ends = (whole(file.array(named[key]).ravel()) for key in ("connectivity", "offsets"))
                check_count(n, len(ends), "cells")
                types = (
                    file.array(named["types"]).ravel()
                    if tag == "Cells"
                    else np.full(n, POLYDATA[tag.lower()])
                )
                lengths = np.diff(ends, prepend=0)
                cells.append(
                    (np.where(nodes < 0, nodes, nodes + first), ends - lengths, lengths, whole(types))
                )
                counts["CellData"] += n
        first += counts["PointData"]
        for tag, found in fields.items():
            for item in piece.iterfind(f"{tag}/DataArray"):
                if item.get("type") not in ("String", "Bit"):
                    found.setdefault(item.get("Name", "data"), []).append(file.array(item))
    contents = vtk_contents(np.concatenate(points), cells)
    contents.point_data, contents.element_data = (
        {name: np.concatenate(parts[-len(pieces) :]) for name, parts in found.items()}
        for found in fields.values()
    )
    contents.group_by_tags()
    return contents


class _File:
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
        return np.dtype(self._order + np.dtype(name.lower()).str[1:])

    def array(self, item: Element) -> Array:
        """The values of a DataArray, one row for each item."""
        dtype = self._dtype(item.attrib["type"])
        text = "".join([item.text or "", *(child.tail or "" for child in item)]).encode()
        form = item.get("format", "ascii")
        if form == "ascii":
            values = declared(text, dtype)
        elif form == "binary":
            values = np.frombuffer(self._payload(b"".join(text.split()), 0, raw=False), dtype)
        else:
            values = np.frombuffer(
                self._payload(self._appended, int(item.attrib["offset"]), self._raw), dtype
            )
        return values.reshape(-1, int(item.get("NumberOfComponents") or 1))

    def _payload(self, source: bytes, at: int, raw: bool) -> bytes:
        """The bytes after a header: one word for their length, or the sizes of compressed blocks."""

        def take(skip: int, n: int) -> bytes:
            """n bytes after the first `skip`. In base64 a header may or may not be padded by itself."""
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
        packed, ends = take((3 + n) * word, sum(sizes)), np.cumsum(sizes).tolist()
        unpacker = COMPRESSORS[self._compressor]
        return b"".join(
            unpacker().decompress(packed[b - k : b], block + 1) for k, b in zip(sizes, ends, strict=True)
        )

"""VTK's unstructured-grid files: one piece of a mesh with its fields at one time.

Arrays are inline, in base64 over zlib, so that the file is plain XML. The geometry is compressed
once for a whole series. Fields are only framed by zlib: compressing them costs seconds for little.
"""

import base64
import html
import os
import re
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from .._core.errors import InputError, unknown_name
from .._core.types import Array, Floats
from .files import atomic
from .space import Blocks

FORMAT = 1
CELL_TYPES = {
    "line": 3, "triangle": 5, "quad": 9, "tetra": 10, "hexahedron": 12, "wedge": 13, "pyramid": 14,
    "line3": 21, "triangle6": 22, "tetra10": 24, "quad9": 28, "hexahedron27": 72,
}  # fmt: skip
# ParaView 5.11 cannot integrate VTK's triquadratic hexahedron, so a Lagrange cell stands for it.
# In files of version 1.0 that has two of its edges the other way round.
_SWAPS = {"hexahedron27": [*range(18), 19, 18, *range(20, 27)]}
_NUMBER_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "u1"}
_WEDGE_ORDERS = {"new": [0, 1, 2, 3, 4, 5], "old": [0, 2, 1, 3, 5, 4]}
_BLOCK = 2**20
# What a damaged file can raise on its way through the readers.
DAMAGE = (ET.ParseError, zlib.error, ValueError, LookupError, AttributeError, TypeError, StopIteration)


def quoted(text: str) -> str:
    """`text` as an XML attribute value. Characters that XML cannot hold become U+FFFD."""
    text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", html.escape(text))
    return '"' + re.sub("[\t\n\r]", lambda found: f"&#{ord(found[0])};", text) + '"'


class PieceWriter:
    """Writes fields on fixed `points` (n, dim) and `blocks` of cells.

    `extras` are arrays for `load`. They go into the field data, the one place where meshio and VTK
    both accept what they do not know.
    """

    def __init__(self, points: Floats, blocks: Blocks, on_cells: bool, extras: Mapping[str, Array]) -> None:
        self._n_points, self._dim = points.shape
        self._on_cells = on_cells
        blocks = _reordered(blocks, {**_SWAPS, "wedge": _wedge_order()})
        counts = [len(cells) for _, cells in blocks]
        self._n_cells = sum(counts)
        nodes = np.concatenate([cells.ravel() for _, cells in blocks])
        index = "Int32" if len(nodes) < 2**31 else "Int64"
        ends = np.cumsum(np.repeat([cells.shape[1] for _, cells in blocks], counts))
        types = np.repeat([CELL_TYPES[name] for name, _ in blocks], counts)
        self._extras = b"".join(
            _encode(name, values, "Float64" if values.dtype.kind == "f" else "Int32")
            for name, values in extras.items()
        )
        self._geometry = b"".join(
            [
                b"<Points>\n" + _encode("Points", points, dim=self._dim) + b"</Points>\n<Cells>\n",
                _encode("connectivity", nodes, index),
                _encode("offsets", ends, index),
                _encode("types", types, "UInt8") + b"</Cells>\n",
            ]
        )

    def write(self, path: Path, t: float, fields: Mapping[str, Floats], role: str = "state") -> None:
        """Write one file. Its `role` is "frame" if a series owns it, and may delete it."""
        with atomic(path) as file:
            for part in self._parts(t, fields, role):
                file.write(part.encode() if isinstance(part, str) else part)

    def section(self, values: Floats) -> str:
        """Whether a field is "CellData" or "PointData"."""
        return "CellData" if self._on_cells or len(values) != self._n_points else "PointData"

    def _parts(self, t: float, fields: Mapping[str, Floats], role: str) -> Iterator[str | bytes]:
        yield (
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
            f'compressor="vtkZLibDataCompressor" entroflux="{FORMAT}" role="{role}">\n'
            "<UnstructuredGrid>\n<FieldData>\n"
        )
        yield _encode("TimeValue", np.array([t])) + self._extras
        yield f'</FieldData>\n<Piece NumberOfPoints="{self._n_points}" NumberOfCells="{self._n_cells}">\n'
        yield self._geometry
        for section in dict.fromkeys(map(self.section, fields.values())):
            here = {name: values for name, values in fields.items() if self.section(values) == section}
            # ParaView colours by the active scalars when it opens the file.
            active = [f" Scalars={quoted(name)}" for name, values in here.items() if values.ndim == 1]
            yield f"<{section}{''.join(active[:1])}>\n"
            for name, values in here.items():
                yield _encode(name, values, dim=self._dim, level=0)
            yield f"</{section}>\n"
        yield "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"


def is_frame(path: Path) -> bool:
    """Whether `path` was written as a frame of a series."""
    try:
        with open(path, "rb") as file:
            return re.search(rb' entroflux="\d+" role="frame">', file.read(300)) is not None
    except OSError:
        return False


def parse(path: Path) -> ET.Element:
    """The root of one of our XML files, in a format that this release knows."""
    try:
        root = ET.parse(path).getroot()
    except OSError as error:
        raise InputError(f"Cannot read {str(path)!r}: {error.strerror}.") from None
    except DAMAGE as error:
        raise InputError(f"{str(path)!r} is damaged, or was not written by entroflux: {error}.") from None
    if "entroflux" not in root.attrib:
        raise InputError(f"{str(path)!r} was not written by entroflux. For its mesh, try ef.read_mesh.")
    if root.get("entroflux") != str(FORMAT):
        raise InputError(
            f"{str(path)!r} has format {root.get('entroflux')}, not {FORMAT}. Upgrade entroflux to read it."
        )
    return root


def read_fields(root: ET.Element) -> dict[str, Floats]:
    """The fields of a piece; the first one written comes first."""
    sections = [part for part in root.findall("*/Piece/*") if part.tag in ("PointData", "CellData")]
    return {array.attrib["Name"]: _decode(array) for section in sections for array in section}


def read_extras(root: ET.Element) -> dict[str, Array]:
    """The "TimeValue" of a piece, and the `extras` that it was written with."""
    return {array.attrib["Name"]: _decode(array) for array in root.findall("*/FieldData/*")}


def read_geometry(root: ET.Element) -> tuple[Floats, Blocks, bool]:
    """The points and the blocks of a piece, and whether its values are by cell."""
    (points,) = map(_decode, root.findall("*/Piece/Points/*"))
    nodes, ends, types = map(_decode, root.findall("*/Piece/Cells/*"))
    names = {code: name for name, code in CELL_TYPES.items()}
    firsts = np.flatnonzero(np.diff(types, prepend=0))
    runs = zip(np.split(types, firsts[1:]), np.split(nodes, ends[firsts[1:] - 1]), strict=True)
    blocks = [(names[codes[0]], cells.reshape(len(codes), -1)) for codes, cells in runs]
    return points, _reordered(blocks, _SWAPS), root.find("*/Piece/PointData") is None


def _reordered(blocks: Blocks, orders: Mapping[str, list[int]]) -> Blocks:
    return [(name, cells[:, orders[name]] if name in orders else cells) for name, cells in blocks]


def _wedge_order() -> list[int]:
    """VTK has changed the side on which a wedge's volume is positive, and files cannot say which."""
    choice = os.environ.get("ENTROFLUX_WEDGES") or "new"
    if choice not in _WEDGE_ORDERS:
        raise unknown_name("value of ENTROFLUX_WEDGES", choice, _WEDGE_ORDERS)
    return _WEDGE_ORDERS[choice]


def _encode(name: str, values: Array, kind: str = "Float64", dim: int = 0, level: int = 1) -> bytes:
    """A DataArray element. Rows of `dim` entries are vectors, which VTK wants with three."""
    shape = ""
    if values.ndim == 2:
        columns = values.shape[1]
        values = np.pad(values, ((0, 0), (0, 3 - dim))) if columns == dim else values
        shape = f' NumberOfComponents="{values.shape[1]}" columns="{columns}"'
    raw = np.ascontiguousarray(values, dtype=_NUMBER_TYPES[kind]).reshape(-1).view(np.uint8).data
    blocks = [zlib.compress(raw[k : k + _BLOCK], level) for k in range(0, len(raw), _BLOCK)]
    header = np.array([len(blocks), _BLOCK, len(raw) % _BLOCK, *map(len, blocks)], "<u8")
    tag = (
        f'<DataArray type="{kind}" Name={quoted(name)}{shape} NumberOfTuples="{len(values)}" format="binary">'
    )
    encoded = map(base64.b64encode, (header.tobytes(), b"".join(blocks)))
    return b"".join([tag.encode(), *encoded, b"</DataArray>\n"])


def _decode(array: ET.Element) -> Array:
    text = array.text or ""
    count = int.from_bytes(base64.b64decode(text[:12])[:8], "little")
    cut = 4 * ((8 * (3 + count) + 2) // 3)  # the header is encoded apart from the data
    ends = np.cumsum(np.frombuffer(base64.b64decode(text[:cut]), "<u8")[3:]).tolist()
    data = base64.b64decode(text[cut:])
    raw = b"".join(zlib.decompress(data[a:b]) for a, b in zip([0, *ends], ends, strict=False))
    values = np.frombuffer(raw, _NUMBER_TYPES[array.attrib["type"]])
    rows = int(array.attrib["NumberOfTuples"])
    if "columns" in array.attrib:
        return values.reshape(rows, -1)[:, : int(array.attrib["columns"])]
    return values.reshape(rows)

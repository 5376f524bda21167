"""VTK's unstructured-grid files (.vtu): a mesh, or one rank's piece of it, with its fields at one time.

Arrays are inline, in base64 over zlib, so that the file is plain XML. The geometry is compressed
once for a whole series. Fields are only framed by zlib: compressing them costs seconds for little.
"""

import base64
import html
import os
import re
import xml.etree.ElementTree as ET
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .._core import Array, Floats, InputError, unknown_name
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
_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'
_ZLIB_BLOCK = 2**20  # bytes that are compressed at a time
# What a damaged file can raise on its way through the readers.
DAMAGE = (ET.ParseError, zlib.error, ValueError, LookupError, AttributeError, TypeError, StopIteration)


def quoted(text: str) -> str:
    """Return `text` as an XML attribute value. Characters that XML cannot hold become U+FFFD."""
    text = re.sub("[\0-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", html.escape(text))
    return '"' + re.sub("[\t\n\r]", lambda found: f"&#{ord(found[0])};", text) + '"'


def active_scalars(fields: Mapping[str, Floats]) -> str:
    """Return the attribute that makes ParaView colour by the first scalar of `fields`, if there is one."""
    return next((f" Scalars={quoted(name)}" for name, values in fields.items() if values.ndim == 1), "")


def array_attributes(name: str, values: Array, dim: int) -> str:
    """Return the attributes that give an array's name and width.

    A row of `dim` entries is a vector, which VTK wants padded to three. "columns" is the true width.
    """
    if values.ndim == 1:
        return f"Name={quoted(name)}"
    columns = values.shape[1]
    return f'Name={quoted(name)} NumberOfComponents="{3 if columns == dim else columns}" columns="{columns}"'


def write_xml(path: Path, kind: str, lines: list[str], attributes: str = "") -> None:
    """Write a VTK file of this `kind` that holds no arrays, with `lines` inside its root element."""
    root = f'<VTKFile type="{kind}" version="1.0" entroflux="{FORMAT}"{attributes}>'
    with atomic(path) as file:
        file.write("\n".join([_DECLARATION, root, *lines, "</VTKFile>\n"]).encode())


class Writer:
    """Writes fields on fixed `points` (n, dim) and `blocks` of cells.

    `extras` are arrays for `load`. They go into the field data, the one place where meshio and VTK
    both accept what they do not know.
    """

    def __init__(self, points: Floats, blocks: Blocks, on_cells: bool, extras: Mapping[str, Array]) -> None:
        self._n_points, self.dim = points.shape
        self._on_cells = on_cells
        blocks = _reordered(blocks, {**_SWAPS, "wedge": _wedge_order()})
        counts = [len(cells) for _, cells in blocks]
        nodes = np.concatenate([cells.ravel() for _, cells in blocks])
        index = "Int32" if len(nodes) < 2**31 else "Int64"
        ends = np.cumsum(np.repeat([cells.shape[1] for _, cells in blocks], counts))
        types = np.repeat([CELL_TYPES[name] for name, _ in blocks], counts)
        arrays = [("connectivity", nodes, index), ("offsets", ends, index), ("types", types, "UInt8")]
        self._fixed = [  # what stands between the time and the fields in every file
            *(_encode(name, v, "Float64" if v.dtype.kind == "f" else "Int32") for name, v in extras.items()),
            f'</FieldData>\n<Piece NumberOfPoints="{len(points)}" NumberOfCells="{len(types)}">\n'.encode(),
            b"<Points>\n" + _encode("Points", points, dim=self.dim) + b"</Points>\n",
            b"<Cells>\n" + b"".join(_encode(*array) for array in arrays) + b"</Cells>\n",
        ]

    def write(self, path: Path, t: float, fields: Mapping[str, Floats], role: str = "state") -> None:
        """Write one file. Its `role` is "frame" if a series owns it, and may delete it."""
        head = (
            f"{_DECLARATION}\n"
            '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
            f'compressor="vtkZLibDataCompressor" entroflux="{FORMAT}" role="{role}">\n'
            "<UnstructuredGrid>\n<FieldData>\n"
        )
        sections: dict[str, dict[str, Floats]] = {}
        for name, values in fields.items():
            by_cell = self._on_cells or len(values) != self._n_points
            sections.setdefault("CellData" if by_cell else "PointData", {})[name] = values
        with atomic(path) as file:
            file.writelines([head.encode(), _encode("TimeValue", np.array([t])), *self._fixed])
            for section, in_section in sections.items():
                file.write(f"<{section}{active_scalars(in_section)}>\n".encode())
                for name, values in in_section.items():
                    file.write(_encode(name, values, dim=self.dim, level=0))
                file.write(f"</{section}>\n".encode())
            file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def is_frame(path: Path) -> bool:
    """Return whether `path` was written as a frame of a series."""
    try:
        with open(path, "rb") as file:
            return re.search(rb' entroflux="\d+" role="frame">', file.read(300)) is not None
    except OSError:
        return False


def parse(path: Path) -> ET.Element:
    """Return the XML root of a file. Refuse one that entroflux did not write, or wrote in a later format."""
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
    """Return the fields of a .vtu file. The first one written comes first."""
    sections = [child for child in root.findall("*/Piece/*") if child.tag in ("PointData", "CellData")]
    return {array.attrib["Name"]: _decode(array) for section in sections for array in section}


def read_extras(root: ET.Element) -> dict[str, Array]:
    """Return the "TimeValue" of a .vtu file, and the `extras` that it was written with."""
    return {array.attrib["Name"]: _decode(array) for array in root.findall("*/FieldData/*")}


def read_geometry(root: ET.Element) -> tuple[Floats, Blocks, bool]:
    """Return the points and the blocks of a .vtu file, and whether its values are by cell."""
    (points,) = map(_decode, root.findall("*/Piece/Points/*"))
    nodes, ends, types = map(_decode, root.findall("*/Piece/Cells/*"))
    names = {code: name for name, code in CELL_TYPES.items()}
    firsts = np.flatnonzero(np.diff(types, prepend=0))
    runs = zip(np.split(types, firsts[1:]), np.split(nodes, ends[firsts[1:] - 1]), strict=True)
    blocks = [(names[codes[0]], cells.reshape(len(codes), -1)) for codes, cells in runs]
    return points, _reordered(blocks, _SWAPS), root.find("*/Piece/PointData") is None


def _reordered(blocks: Blocks, orders: Mapping[str, list[int]]) -> Blocks:
    """Return `blocks` with the nodes of each cell permuted as `orders` says for its shape."""
    return [(name, cells[:, orders[name]] if name in orders else cells) for name, cells in blocks]


def _wedge_order() -> list[int]:
    """Return the order in which a wedge's nodes are written, as ENTROFLUX_WEDGES chooses.

    VTK has changed the side on which a wedge's volume is positive, and a file cannot say which it means.
    """
    choice = os.environ.get("ENTROFLUX_WEDGES") or "new"
    if choice not in _WEDGE_ORDERS:
        raise unknown_name("value of ENTROFLUX_WEDGES", choice, _WEDGE_ORDERS)
    return _WEDGE_ORDERS[choice]


def _encode(name: str, values: Array, kind: str = "Float64", dim: int = 0, level: int = 1) -> bytes:
    """Return `values` as a DataArray element of number type `kind`, compressed at zlib's `level`."""
    tag = f'<DataArray type="{kind}" {array_attributes(name, values, dim)} NumberOfTuples="{len(values)}"'
    if values.shape[1:] == (dim,):
        values = np.pad(values, ((0, 0), (0, 3 - dim)))
    raw = np.ascontiguousarray(values, dtype=_NUMBER_TYPES[kind]).reshape(-1).view(np.uint8).data
    blocks = [zlib.compress(raw[k : k + _ZLIB_BLOCK], level) for k in range(0, len(raw), _ZLIB_BLOCK)]
    header = np.array([len(blocks), _ZLIB_BLOCK, len(raw) % _ZLIB_BLOCK, *map(len, blocks)], "<u8")
    encoded = map(base64.b64encode, (header.tobytes(), b"".join(blocks)))
    return b"".join([tag.encode(), b' format="binary">', *encoded, b"</DataArray>\n"])


def _decode(array: ET.Element) -> Array:
    """Return the values of a DataArray element, without any padding."""
    text = array.text or ""
    count = int.from_bytes(base64.b64decode(text[:12])[:8], "little")
    header_length = 4 * ((8 * (3 + count) + 2) // 3)  # the header is encoded apart from the data
    ends = np.cumsum(np.frombuffer(base64.b64decode(text[:header_length]), "<u8")[3:]).tolist()
    data = base64.b64decode(text[header_length:])
    raw = b"".join(zlib.decompress(data[a:b]) for a, b in zip([0, *ends], ends, strict=False))
    values = np.frombuffer(raw, _NUMBER_TYPES[array.attrib["type"]])
    rows = int(array.attrib["NumberOfTuples"])
    if "columns" in array.attrib:
        return values.reshape(rows, -1)[:, : int(array.attrib["columns"])]
    return values.reshape(rows)

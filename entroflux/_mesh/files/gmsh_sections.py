"""Splitting a Gmsh file into sections, and reading the numbers in them."""

import re

import numpy as np

from ..._core import Array, Floats, Indices, MeshError
from ..arrays import check_size
from .text import DAMAGED, as_integers, decode_name, parse_numbers, unix_lines

# Gmsh's element types of every order, complete or not, each as "code:number of nodes".
_CODES = {
    "vertex": "15:1",
    "line": "1:2 8:3 26:4 27:5 28:6 62:7 63:8 64:9 65:10 66:11",
    "triangle": "2:3 9:6 20:9 21:10 22:12 23:15 24:15 25:21 42:28 43:36 44:45 45:55 46:66 52:18 53:21 54:24",
    "quad": "3:4 10:9 16:8 36:16 37:25 38:36 39:12 40:16 41:20 47:49 48:64 49:81 50:100 51:121 57:24 58:28",
    "tetra": "4:4 11:10 29:20 30:35 31:56 32:22 33:28 71:84 72:120 73:165 74:220 75:286 79:34 137:16",
    "hexahedron": "5:8 12:27 17:20 92:64 93:125 94:216 95:343 96:512 97:729 98:1000 99:32 100:44 101:56",
    "wedge": "6:6 13:18 18:15 90:40 91:75 106:126 107:196 111:24 112:33 113:42",
    "pyramid": "7:5 14:14 19:13 118:30 119:55 120:91 121:140 125:21 126:29 127:37",
}
TYPES = {int(k): (shape, int(n)) for shape in _CODES for k, n in re.findall(r"(\d+):(\d+)", _CODES[shape])}
_OPENING = re.compile(rb"\$(\w+)[ \t\r]*\n")


def split_sections(data: bytes) -> dict[str, list[bytes]]:
    """Return for each name the bodies that stand between $Name and $EndName."""
    if not re.search(rb"\$MeshFormat\s+\S+\s+1\s", data[:4096]):
        data = unix_lines(data)
    bodies: dict[str, list[bytes]] = {}
    at = 0
    while opening := _OPENING.search(data, at):
        end = data.find(b"$End" + opening[1], opening.end())
        if end < 0:
            raise MeshError(f"Its section ${decode_name(opening[1][:40])} has no end. {DAMAGED}")
        bodies.setdefault(opening[1].decode(), []).append(data[opening.end() : end])
        at = end + 4 + len(opening[1])
    if b"$" in data[at:]:
        raise MeshError(f"It ends in the heading of a section. {DAMAGED}")
    return bodies


class Section:
    """A reader of a section's numbers, one after another.

    `order` is the byte order "<" or ">" of a binary file, or "" for text. `size` is the NumPy type of a
    binary size_t, and `kind` the type as which text is parsed.
    """

    def __init__(self, body: bytes, order: str, size: str, kind: type) -> None:
        self._order, self._size, self._at = order, size, 0
        self._values = np.frombuffer(body, np.uint8) if order else parse_numbers(body, kind)

    def _take(self, n: int, kind: np.dtype | str) -> Array:
        """Read n values, which a binary file stores as the type `kind`."""
        width = np.dtype(kind).itemsize if self._order else 1
        if not 0 <= n * width <= len(self._values) - self._at:
            raise MeshError(f"A header claims {n:,} entries, more than the file holds. {DAMAGED}")
        part = self._values[self._at : self._at + n * width]
        self._at += n * width
        return part.view(np.dtype(kind).newbyteorder(self._order)) if self._order else part  # type: ignore[arg-type]

    def ints(self, n: int) -> Indices:
        """Read n values of type int."""
        return as_integers(self._take(n, "i4"))

    def sizes(self, n: int) -> Indices:
        """Read n values of type size_t."""
        return as_integers(self._take(n, self._size))

    def floats(self, n: int) -> Floats:
        """Read n values of type double."""
        return self._take(n, "f8").astype(float, copy=False)

    def count(self) -> int:
        """Read the number of entries that follow, and refuse one that is too large."""
        n = int(self.sizes(1)[0])
        check_size(n, "entries")
        return n

    def labelled(self, n: int, width: int, what: str) -> tuple[Indices, Floats]:
        """Read n records of a label and `width` reals. Return the labels (n,) and the reals (n, width)."""
        check_size(n, what)
        if self._order:
            records = self._take(n, np.dtype([("label", "i4"), ("values", "f8", (width,))]))
            return as_integers(records["label"]), records["values"].astype(float)
        table = self.floats(n * (1 + width)).reshape(n, 1 + width)
        return as_integers(table[:, 0]), table[:, 1:]

    def finish(self) -> None:
        """Refuse numbers that no header accounts for."""
        rest = self._values[self._at :]
        if len(rest.tobytes().strip() if self._order else rest):
            raise MeshError(f"A section holds more than its header claims. {DAMAGED}")

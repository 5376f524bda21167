"""Parsing the text and numbers of mesh files."""

import codecs
import re
import warnings
from typing import Any

import numpy as np

from ..._core import Array, Indices, MeshError
from ..arrays import check_size
from ..shapes import SHAPES

DAMAGED = "The file is truncated or corrupt; export it again."
_BOMS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
TypeTable = dict[int, tuple[str, int]]  # the shape and the number of nodes for each of a format's type codes


def strip_encoding(data: bytes) -> bytes:
    """Return `data` without a byte-order mark, and in UTF-8 if it was in UTF-16 or UTF-32."""
    encoding = next((name for mark, name in _BOMS.items() if data.startswith(mark)), None)
    if len(data) > 8 and all(data[0:8:2]) and not any(data[1:8:2]) and not encoding:  # ASCII in UTF-16
        encoding = "utf-16-le"
    if not encoding:
        return data.removeprefix(codecs.BOM_UTF8)
    return re.sub(rb"\A<\?xml[^>]*>", b"", data.decode(encoding).encode())  # it would name the old encoding


def unix_lines(text: bytes) -> bytes:
    """Return `text` with every line ended by a line feed."""
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def decode_name(raw: bytes) -> str:
    """Decode a name as UTF-8 or, failing that, as Windows-1252, and strip its quotes and padding."""
    try:
        name = raw.decode()
    except UnicodeDecodeError:
        name = raw.decode("cp1252", errors="replace")
    return name.strip(" \t\r\n\0").strip('"')


def parse_numbers(text: bytes, kind: Any = float) -> Array:
    """Parse `text` as numbers of the type `kind` between white space, and refuse anything else."""
    if not text or text.isspace():
        return np.empty(0, kind)
    if kind is float and (b"D" in text or b"d" in text):  # Fortran's exponents
        text = text.translate(bytes.maketrans(b"Dd", b"ee"))
    try:
        with warnings.catch_warnings(action="error"):  # older NumPy only warns, and stops early
            return np.fromstring(text, dtype=kind, sep=" ")
    except (ValueError, DeprecationWarning):
        word = next((word for word in text.split() if not _is_number(word, kind)), b"?")
        hint = "Numbers need a decimal point, not a comma." if b"," in word else DAMAGED
        raise MeshError(f"{decode_name(word[:30])!r} stands where a number should. {hint}") from None


def _is_number(word: bytes, kind: Any) -> bool:
    """Return whether `word` parses as the type `kind`."""
    try:
        kind(word)
    except ValueError:
        return False
    return True


def as_integers(values: Array) -> Indices:
    """Return `values` as 64-bit integers, and refuse any that is not whole."""
    if values.dtype.kind == "f" and not (np.abs(values) < 2**53).all():
        raise MeshError(f"{np.abs(values).max()} stands where a whole number should. {DAMAGED}")
    integers = values.astype(np.int64, copy=False)
    if values.dtype.kind == "f" and (integers != values).any():
        raise MeshError(f"{values[integers != values][0]} stands where a whole number should. {DAMAGED}")
    return integers


def check_nodes(nodes: Indices) -> None:
    """Refuse negative node numbers, which would pass for padding."""
    if nodes.min(initial=0) < 0:
        raise MeshError(f"An element refers to node {nodes.min()}. {DAMAGED}")


def check_count(claimed: int, found: int, what: str) -> None:
    """Refuse a header that claims another number of `what` than was found."""
    check_size(claimed, what)
    if claimed != found:
        raise MeshError(f"The header claims {claimed:,} {what}, but there are {found:,}. {DAMAGED}")


class Lines:
    """Lines of numbers of any length: line i is values[starts[i]:][:lengths[i]]. Blank lines are skipped."""

    def __init__(self, text: bytes, kind: Any = float) -> None:
        self.values = parse_numbers(text, kind)
        codes = np.frombuffer(b"\n" + text, np.uint8)
        words = np.flatnonzero((codes[1:] > ord(" ")) & (codes[:-1] <= ord(" ")))
        if len(words) != len(self.values):
            raise MeshError(f"Some numbers run into one another. {DAMAGED}")
        cuts = np.append(np.searchsorted(words, np.flatnonzero(codes == ord("\n"))), len(words))
        lengths = np.diff(cuts)
        self.starts, self.lengths = cuts[:-1][lengths > 0], lengths[lengths > 0]

    def __len__(self) -> int:
        return len(self.starts)

    def columns(self, first: int, n: int) -> Array:
        """Return n entries of every line, starting at entry `first`."""
        self.require(first + n)
        return self.values[self.starts[:, None] + np.arange(first, first + n)]

    def require(self, lengths: int | Indices) -> None:
        """Refuse lines that are shorter than `lengths`, which is one number or one for each line."""
        if (self.lengths < lengths).any():
            i = np.argmax(self.lengths < lengths)
            line = " ".join(f"{v:.12g}" for v in self.values[self.starts[i] :][: self.lengths[i]])
            raise MeshError(f"The line '{line}' has too few numbers. {DAMAGED}")


def look_up_types(types: Indices, table: TypeTable, advice: str) -> tuple[Indices, Indices, Indices]:
    """Return each element's dimension, number of corners and number of nodes. Refuse unknown types."""
    rows = np.full((max(table) + 2, 3), -1, np.int16)
    for code, (shape, n) in table.items():
        rows[code] = SHAPES[shape].dim, SHAPES[shape].corners, n
    dims, corners, nodes = rows[np.clip(types, -1, len(rows) - 1)].T
    if (dims < 0).any():
        raise MeshError(f"Elements of type {types[np.argmin(dims)]} cannot be used. {advice}")
    return dims, corners, nodes


def gather_rows(values: Indices, starts: Indices, counts: Indices) -> Indices:
    """Return the rows of nodes values[starts[i]:][:counts[i]], padded with -1."""
    rows = np.full((len(starts), counts.max(initial=1)), -1, values.dtype)
    for i, column in enumerate(rows.T):
        there = counts > i
        column[there] = taken = values[starts[there] + i]
        check_nodes(taken)
    return rows


class Labels:
    """A map from the labels that a file gives its nodes or elements to their positions in the file.

    `repeated` holds the labels that occur more than once.
    """

    def __init__(self, labels: Indices, what: str) -> None:
        self._what = what
        self._order = np.argsort(labels, kind="stable").astype(np.int32)
        self._sorted = labels[self._order]
        self.repeated = self._sorted[1:][self._sorted[1:] == self._sorted[:-1]]
        self._consecutive = len(labels) and not len(self.repeated) and np.ptp(labels) == len(labels) - 1

    def find(self, labels: Indices) -> Indices:
        """Return the position of each of `labels`, or -1 if it is not defined."""
        if not len(self._order):
            return np.full(labels.shape, -1, np.int32)
        places = labels - self._sorted[0] if self._consecutive else np.searchsorted(self._sorted, labels)
        there = self._sorted.take(places, mode="clip") == labels
        return np.where(there, self._order.take(places, mode="clip"), -1)

    def __call__(self, labels: Indices) -> Indices:
        """Return the position of each of `labels`, and refuse undefined ones. Padding stays -1."""
        found = self.find(labels)
        if len(missing := labels[(found < 0) & (labels != -1)]):
            raise MeshError(f"The {self._what} {missing[0]} is referred to but not defined. {DAMAGED}")
        return found

"""Reading Abaqus and CalculiX input decks, with their parts, instances, sets and surfaces."""

import copy
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._core import Array, Floats, Indices, MeshError
from ..arrays import check_size
from ..shapes import corner_counts, digits, padded
from . import text
from .contents import Contents, group_by_value
from .text import DAMAGED, Labels, Lines

# Families of element types; the number is that of the nodes, except for beams, where it is the order.
FAMILIES = {
    3: r"(?:[A-Z]*C3D|F3D|COH3D|SC|CSS)(\d+)",
    2: r"(?:CPEG?|CPS|CG?AX|[DA]+CAX|[A-Z]*C2D|COH2D|COHAX|[MR]3D|SFM3D|D?S|STRI)(\d)",
    1: r"(?:T[23]D|DC+1D|AC1D|R2D|RAX|(?:B|PIPE)[23])(\d)",
}
# Point masses, springs and connectors, which are no part of the mesh.
IGNORED = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|HEATCAP"
# The number of corners of an element, by its dimension and its number of nodes.
SOLID_CORNERS = {4: 4, 10: 4, 5: 5, 13: 5, 6: 6, 15: 6, 8: 8, 20: 8, 27: 8}
CORNERS = {3: SOLID_CORNERS, 2: {3: 3, 6: 3, 4: 4, 8: 4, 9: 4}, 1: {2: 2, 3: 2}}
# The faces S1, S2, ... by dimension and number of corners.
SIDES = {
    (2, 3): "01 12 20",
    (2, 4): "01 12 23 30",
    (3, 4): "012 031 132 230",
    (3, 5): "0123 041 142 243 340",
    (3, 6): "012 354 0341 1452 2530",
    (3, 8): "0123 4765 0451 1562 2673 3740",
}
MESH_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")
MAX_INCLUDE_DEPTH = 8  # deeper than any real deck, so it stops a file that includes itself
ADVICE = "Write it out again from Abaqus/CAE."
Options = dict[str, str]


def read_abaqus(data: bytes, path: Path) -> Contents:
    """Read a deck. Element sets become regions; surfaces, sets of faces and node sets become boundaries."""
    deck, keyword = _Deck(), ""
    for keyword, options, body in _keyword_blocks(data, path):
        deck.read_block(keyword, options, body)
    if deck.open:
        raise MeshError(f"Its *{deck.open[-1].title()} has no end. {DAMAGED}")
    # The format has no counts or end mark: a cut shows only as an open line and nodes left unused.
    if keyword == "element" and data[-1:].isdigit() and deck.has_unused_nodes():
        raise MeshError(f"It ends within a line of elements, and some nodes are unused. {DAMAGED}")
    return deck.contents()


def _keyword_blocks(data: bytes, path: Path) -> Iterator[tuple[str, Options, bytes]]:
    """Yield each keyword of the deck in lower case, with its options and its data lines."""
    source = re.sub(rb"\n[ \t]*\*\*.*", b"", b"\n" + text.unix_lines(_expand_includes(data, path)))
    for block in re.split(rb"\n[ \t]*\*", source)[1:]:
        head, _, body = block.partition(b"\n")
        while head.rstrip().endswith(b",") and b"=" in body[:200].partition(b"\n")[0]:
            more, _, body = body.partition(b"\n")
            head += more
        keyword, *rest = _words(head) or [""]
        options = {k.strip().lower(): v.strip().strip('"') for k, _, v in (w.partition("=") for w in rest)}
        if "input" in options and keyword.lower() in ("node", "element"):
            include = b"*include, input=" + options["input"].encode()
            body = text.unix_lines(_expand_includes(include, path))
        yield " ".join(keyword.lower().split()), options, body


def _expand_includes(data: bytes, path: Path, depth: int = 0) -> bytes:
    """Replace each *Include in `data` by the file that it names, relative to the deck at `path`."""

    def load(match: re.Match[bytes]) -> bytes:
        """Return the expanded text of one included file."""
        other = path.parent / text.decode_name(match[1]).replace("\\", "/")
        if depth > MAX_INCLUDE_DEPTH or not other.is_file():
            raise MeshError(f"It includes {str(other)!r}, which is missing or includes itself.")
        return _expand_includes(text.strip_encoding(other.read_bytes()), path, depth + 1)

    return re.sub(rb"(?i)\*(?<!\*\*)include\s*,\s*input\s*=([^\r\n,]*)", load, data)


def _words(line: bytes) -> list[str]:
    """Split a line at the commas that are outside quotes, and drop empty entries."""
    words = re.findall(r'(?:"[^"]*"|[^,])+', text.decode_name(b"," + line + b","))
    return [word.strip() for word in words if word.strip()]


def _comma_numbers(source: bytes, kind: type = float) -> Array:
    """Parse numbers that are separated by commas."""
    return text.parse_numbers(source.replace(b",", b" "), kind)


@dataclass
class _Part:
    """Nodes and elements that share one numbering. Sets hold labels, under lower-case names."""

    nodes: list[tuple[Indices, Floats]] = field(default_factory=list)
    elements: list[tuple[int, Indices, Indices]] = field(default_factory=list)  # dimension, labels, corners
    sets: dict[tuple[str, str], list[Indices]] = field(default_factory=dict)
    surfaces: list[tuple[str, Indices, str]] = field(default_factory=list)  # name, elements, side


class _Deck:
    """The parts and instances of a deck, gathered one keyword block at a time.

    Whatever stands outside any part belongs to a root part, which is the instance named "".
    """

    def __init__(self) -> None:
        self.open: list[str] = []  # the *Part, *Assembly and *Instance blocks that have not ended
        self._part = self._root = _Part()
        self._parts: dict[str, _Part] = {}
        self._instances: dict[str, tuple[_Part, Floats]] = {"": (self._root, np.empty(0))}
        self._mentioned = [np.empty(0, int)]  # the nodes of elements, corners or not
        self._shown_names: dict[str, str] = {}  # as spelt, by lower-case name; internal sets have none

    def read_block(self, keyword: str, options: Options, body: bytes) -> None:
        """Record one keyword block, or skip it if it does not concern the mesh."""
        name = options.get("name", "")
        if keyword in ("part", "instance", "assembly"):
            self.open.append(keyword)
            if keyword == "part":
                self._part = self._parts[name.lower()] = _Part()
            elif keyword == "instance":
                self._part = copy.deepcopy(self._parts[options["part"].lower()])  # an instance may add to it
                self._instances[name.lower()] = self._part, _comma_numbers(body)
        elif keyword in ("end part", "end instance", "end assembly"):
            self.open.pop()
            self._part = self._root
        elif keyword in MESH_GENERATORS or (keyword == "system" and body.strip()):
            raise MeshError(f"It builds its mesh with *{keyword.upper()}. {ADVICE}")
        elif keyword == "node":
            self._read_nodes(options, body)
        elif keyword == "element":
            self._read_elements(options, body)
        elif keyword in ("nset", "elset"):
            self._read_set(keyword, options, body)
        elif keyword == "surface" and options.get("type", "element").lower() in ("element", "node"):
            self._read_surface(name, options.get("type", "").lower() == "node", body)

    def _read_surface(self, name: str, of_nodes: bool, body: bytes) -> None:
        """Record a *Surface, whose lines give nodes, or elements and one of their sides."""
        for member, *side in filter(None, map(_words, body.splitlines())):
            for part, labels in self._members("nset" if of_nodes else "elset", member, self._part):
                if of_nodes:
                    self._add_to_set(part, "nset", {"nset": name}, labels)
                else:
                    part.surfaces.append((name, labels, "".join(side).upper()))

    def has_unused_nodes(self) -> bool:
        """Return whether any node outside the parts belongs to no element."""
        used = np.concatenate(self._mentioned)
        return not all(np.isin(labels, used).all() for labels, _ in self._root.nodes)

    def _add_to_set(self, part: _Part, kind: str, options: Options, labels: Indices) -> None:
        """Add `labels` to the set that the option `kind`, "nset" or "elset", names, if it is given."""
        if kind in options:
            part.sets.setdefault((kind, options[kind].lower()), []).append(labels)
            if "internal" not in options:
                self._shown_names.setdefault(options[kind].lower(), options[kind])

    def _read_nodes(self, options: Options, body: bytes) -> None:
        """Record a *Node block. A coordinate that is left out is 0."""
        if options.get("system", "R").upper() != "R":
            raise MeshError(f"Its nodes are not in Cartesian coordinates. {ADVICE}")
        lines = Lines(re.sub(rb",[ \t]*(?=,)", b",0", body).replace(b",", b" "))
        points = np.zeros((len(lines), 3))
        for axis in range(3):
            given = lines.lengths > axis + 1
            points[given, axis] = lines.values[lines.starts[given] + axis + 1]
        labels = text.as_integers(lines.values[lines.starts])
        self._part.nodes.append((labels, points))
        self._add_to_set(self._part, "nset", options, labels)

    def _read_elements(self, options: Options, body: bytes) -> None:
        """Record the labels and corners of an *Element block."""
        kind = options.get("type", "").upper()
        if re.match(IGNORED, kind):
            return
        dim, size = next(((d, int(m[1])) for d, p in FAMILIES.items() if (m := re.match(p, kind))), (1, 0))
        size += dim == 1 and bool(re.match("B|PIPE", kind))
        if size not in CORNERS[dim]:
            advice = "Use continuum ones, such as CPS4 or C3D8."
            raise MeshError(f"Elements of type {kind!r} are not known. {advice}")
        values = _comma_numbers(body, int)
        n = -(-len(values) // (1 + size))
        text.check_count(n * (1 + size), len(values), f"numbers for {n} {kind} elements")
        text.check_nodes(values)
        table = values.reshape(n, 1 + size)
        self._mentioned.append(table[:, 1:].ravel())
        corners = [1, size] if dim == 1 else slice(1, 1 + CORNERS[dim][size])
        self._part.elements.append((dim, table[:, 0], table[:, corners]))
        self._add_to_set(self._part, "elset", options, table[:, 0])

    def _read_set(self, kind: str, options: Options, body: bytes) -> None:
        """Record an *Nset or *Elset, given as ranges, as names of other sets, or as labels."""
        part = self._instances[options["instance"].lower()][0] if "instance" in options else self._part
        if "generate" in options:
            for line in filter(bytes.strip, body.splitlines()):
                first, last, step = np.append(_comma_numbers(line, int), 1)[:3].tolist()
                check_size(len(range(first, last + 1, step)), "members of a set")
                self._add_to_set(part, kind, options, np.arange(first, last + 1, step))
        elif re.search(rb"[^\d\s,]", body):
            for member in _words(body.replace(b"\n", b",")):
                for owner, labels in self._members(kind, member, part):
                    self._add_to_set(owner, kind, options, labels)
        else:
            self._add_to_set(part, kind, options, _comma_numbers(body, int))

    def _members(self, kind: str, member: str, part: _Part) -> list[tuple[_Part, Indices]]:
        """Resolve a label or a set's name, perhaps with "instance." before it, into parts and labels."""
        member = member.replace('"', "").lower()
        instance, _, rest = member.partition(".")
        if rest and instance in self._instances:
            part, member = self._instances[instance][0], rest
        if member.isdigit():
            return [(part, np.array([int(member)]))]
        scope = [other for other, _ in self._instances.values()] if part is self._root else [part]
        return [(p, np.concatenate(p.sets[kind, member])) for p in scope if (kind, member) in p.sets]

    def contents(self) -> Contents:
        """Return the contents of all instances together, or of all parts if no instance has elements."""
        placed = [(part, motion) for part, motion in self._instances.values() if part.elements]
        placed = placed or [(part, np.empty(0)) for part in self._parts.values() if part.elements]
        pieces = [self._instance_contents(part, motion) for part, motion in placed]
        if not pieces:
            raise MeshError("It has no *Element section, so it is truncated or was written before meshing.")
        deck, *others = pieces
        for piece in others:
            nodes, elements = len(deck.points), len(deck.dims)
            deck.points = np.concatenate([deck.points, piece.points])
            deck.elements = padded([deck.elements, np.where(piece.elements < 0, -1, piece.elements + nodes)])
            deck.dims = np.concatenate([deck.dims, piece.dims])
            deck.groups += [(name, members + elements) for name, members in piece.groups]
            deck.node_sets += [(name, members + nodes) for name, members in piece.node_sets]
        return deck

    def _instance_contents(self, part: _Part, motion: Floats) -> Contents:
        """Return the contents of `part`, placed by `motion`, with positions in place of labels."""
        nodes = Labels(np.concatenate([np.empty(0, int), *(labels for labels, _ in part.nodes)]), "node")
        points = np.concatenate([np.empty((0, 3)), *(points for _, points in part.nodes)])
        if len(nodes.repeated):
            raise MeshError(f"Node {nodes.repeated[0]} is defined twice. {DAMAGED}")
        elements = Labels(np.concatenate([labels for _, labels, _ in part.elements]), "element")
        blocks = [(dim, nodes(rows)) for dim, _, rows in part.elements]
        piece = Contents.from_blocks(_place(points, motion), blocks)
        for (kind, key), members in part.sets.items():
            numbering, groups = (nodes, piece.node_sets) if kind == "nset" else (elements, piece.groups)
            if key in self._shown_names:
                found = numbering.find(np.concatenate(members))
                groups.append((self._shown_names[key], found[found >= 0]))
        dim = int(piece.dims.max(initial=0))
        for name, labels, side in part.surfaces:
            found = elements(labels)
            piece.groups.append((name, found[piece.dims[found] < dim]))
            rows = piece.elements[found[piece.dims[found] == dim]]
            if not side:  # the free surface of these elements
                piece.node_sets.append((name, rows[rows >= 0]))
            for k, which in group_by_value(corner_counts(rows)) if re.fullmatch(r"[SE]\d", side) else []:
                piece.add(name, rows[which][:, digits(SIDES[dim, k])[int(side[1]) - 1]], dim - 1)
        return piece


def _place(points: Floats, motion: Floats) -> Floats:
    """Shift an instance by motion[:3], then turn it by motion[9] degrees about the axis from a to b."""
    points = points + motion[:3] if len(motion) else points
    if len(motion) <= 3:
        return points
    from scipy.spatial.transform import Rotation

    a, b, angle = motion[3:6], motion[6:9], motion[9]
    return a + Rotation.from_rotvec(angle * (b - a) / np.linalg.norm(b - a), degrees=True).apply(points - a)

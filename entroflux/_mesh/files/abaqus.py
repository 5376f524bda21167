"""Abaqus and CalculiX input decks: parts, instances, sets and surfaces."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Floats, Indices
from ..arrays import check_size
from ..shapes import SHAPES, corner_counts, digits, padded
from .contents import Contents, by_value
from .text import DAMAGED, Labels, Lines, check_count, name_of, numbers, plain, unix_lines, whole

# Families of element types; the number is that of the nodes, except for beams, where it is the order.
FAMILIES = {
    3: r"(?:[A-Z]*C3D|F3D|COH3D|SC|CSS)(\d+)",
    2: r"(?:CPEG?|CPS|CG?AX|[DA]+CAX|[A-Z]*C2D|COH2D|COHAX|[MR]3D|SFM3D|D?S|STRI)(\d)",
    1: r"(?:T[23]D|DC+1D|AC1D|R2D|RAX|(?:B|PIPE)[23])(\d)",
}
IGNORED = r"MASS|ROTARYI|SPRING|DASHPOT|CONN|GAP|DCOUP|HEATCAP"
SHAPE_OF = {3: {4: "tetra", 10: "tetra", 5: "pyramid", 13: "pyramid", 6: "wedge", 15: "wedge"}}
SHAPE_OF[3] |= {8: "hexahedron", 20: "hexahedron", 27: "hexahedron"}
SHAPE_OF |= {2: {3: "triangle", 6: "triangle", 4: "quad", 8: "quad", 9: "quad"}, 1: {2: "line", 3: "line"}}
# The faces S1, S2, ... by dimension and number of corners.
SIDES = {
    (2, 3): "01 12 20",
    (2, 4): "01 12 23 30",
    (3, 4): "012 031 132 230",
    (3, 5): "0123 041 142 243 340",
    (3, 6): "012 354 0341 1452 2530",
    (3, 8): "0123 4765 0451 1562 2673 3740",
}
Options = dict[str, str]


def read_abaqus(data: bytes, path: Path) -> Contents:
    """Element sets become regions; surfaces, sets of face elements and node sets become boundaries."""
    deck, keyword = _Deck(), ""
    for keyword, options, body in _cards(data, path):
        deck.take(keyword, options, body)
    if deck.open:
        raise MeshError(f"Its *{deck.open[-1].title()} has no end. {DAMAGED}")
    # The format has no counts or end mark: a cut shows only as an open line and nodes left unused.
    if keyword == "element" and data[-1:].isdigit() and deck.has_idle_nodes():
        raise MeshError(f"It ends within a line of elements, and some nodes are unused. {DAMAGED}")
    return deck.contents()


def _cards(data: bytes, path: Path, depth: int = 0) -> Iterator[tuple[str, Options, bytes]]:
    """Each keyword with its options and its data lines."""
    text = re.sub(rb"\n[ \t]*\*\*.*", b"", b"\n" + unix_lines(_included(data, path, depth)))
    for card in re.split(rb"\n[ \t]*\*", text)[1:]:
        head, _, body = card.partition(b"\n")
        while head.rstrip().endswith(b",") and b"=" in body[:200].partition(b"\n")[0]:
            more, _, body = body.partition(b"\n")
            head += more
        keyword, *rest = _words(head) or [""]
        options = {k.strip().lower(): v.strip().strip('"') for k, _, v in (w.partition("=") for w in rest)}
        if "input" in options and keyword.lower() in ("node", "element"):
            body = unix_lines(_included(b"*include, input=" + options["input"].encode(), path, depth))
        yield " ".join(keyword.lower().split()), options, body


def _included(data: bytes, path: Path, depth: int) -> bytes:
    def load(match: re.Match[bytes]) -> bytes:
        other = path.parent / name_of(match[1]).replace("\\", "/")
        if depth > 8 or not other.is_file():
            raise MeshError(f"It includes {str(other)!r}, which is missing or includes itself.")
        return _included(plain(other.read_bytes()), path, depth + 1)

    return re.sub(rb"(?i)\*(?<!\*\*)include\s*,\s*input\s*=([^\r\n,]*)", load, data)


def _words(line: bytes) -> list[str]:
    return [
        word.strip() for word in re.findall(r'(?:"[^"]*"|[^,])+', name_of(b"," + line + b",")) if word.strip()
    ]


@dataclass
class _Part:
    """Nodes and elements that share one numbering. Sets hold labels, under lower-case names."""

    nodes: list[tuple[Indices, Floats]] = field(default_factory=list)
    elements: list[tuple[int, Indices, Indices]] = field(default_factory=list)  # dimension, labels, corners
    sets: dict[tuple[str, str], list[Indices]] = field(default_factory=dict)
    surfaces: list[tuple[str, Indices, str]] = field(default_factory=list)  # name, elements, side

    def copy(self) -> "_Part":
        sets = {key: [*members] for key, members in self.sets.items()}
        return replace(
            self, nodes=[*self.nodes], elements=[*self.elements], sets=sets, surfaces=[*self.surfaces]
        )


class _Deck:
    def __init__(self) -> None:
        self.open: list[str] = []
        self._part = self._top = _Part()
        self._parts: dict[str, _Part] = {}
        self._instances: dict[str, tuple[_Part, Floats]] = {"": (self._top, np.empty(0))}
        self._mentioned = [np.empty(0, int)]  # the nodes of elements, corners or not
        self._spelling: dict[str, str] = {}  # of the names to show; internal sets have none

    def take(self, keyword: str, options: Options, body: bytes) -> None:
        name = options.get("name", "")
        if keyword in ("part", "instance", "assembly"):
            self.open.append(keyword)
            if keyword == "part":
                self._part = self._parts[name.lower()] = _Part()
            elif keyword == "instance":
                self._part = self._parts[options["part"].lower()].copy()
                self._instances[name.lower()] = self._part, numbers(body.replace(b",", b" "))
        elif keyword in ("end part", "end instance", "end assembly"):
            self.open.pop()
            self._part = self._top
        elif keyword in ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy") or (
            keyword == "system" and body.strip()
        ):
            raise MeshError(
                f"It builds its mesh with *{keyword.upper()}. Write it out again from Abaqus/CAE."
            )
        elif keyword == "node":
            self._nodes(options, body)
        elif keyword == "element":
            self._elements(options, body)
        elif keyword in ("nset", "elset"):
            self._set(keyword, options, body)
        elif keyword == "surface" and options.get("type", "element").lower() in ("element", "node"):
            for member, *side in filter(None, map(_words, body.splitlines())):
                if options.get("type", "").lower() == "node":
                    for part, labels in self._members("nset", member, self._part):
                        self._add(part, "nset", {"nset": name}, labels)
                else:
                    for part, labels in self._members("elset", member, self._part):
                        part.surfaces.append((name, labels, "".join(side).upper()))

    def has_idle_nodes(self) -> bool:
        return not all(
            np.isin(labels, np.concatenate(self._mentioned)).all() for labels, _ in self._top.nodes
        )

    def _add(self, part: _Part, kind: str, options: Options, labels: Indices) -> None:
        if kind in options:
            part.sets.setdefault((kind, options[kind].lower()), []).append(labels)
            if "internal" not in options:
                self._spelling.setdefault(options[kind].lower(), options[kind])

    def _nodes(self, options: Options, body: bytes) -> None:
        if options.get("system", "R").upper() != "R":
            raise MeshError("Its nodes are not in Cartesian coordinates. Write it out again from Abaqus/CAE.")
        lines = Lines(re.sub(rb",[ \t]*(?=,)", b",0", body).replace(b",", b" "))
        points = np.zeros((len(lines), 3))
        for axis in range(3):
            given = lines.lengths > axis + 1
            points[given, axis] = lines.values[lines.starts[given] + axis + 1]
        labels = whole(lines.values[lines.starts])
        self._part.nodes.append((labels, points))
        self._add(self._part, "nset", options, labels)

    def _elements(self, options: Options, body: bytes) -> None:
        kind = options.get("type", "").upper()
        if re.match(IGNORED, kind):
            return
        dim, size = next(((d, int(m[1])) for d, p in FAMILIES.items() if (m := re.match(p, kind))), (1, 0))
        size += dim == 1 and bool(re.match("B|PIPE", kind))
        if size not in SHAPE_OF[dim]:
            raise MeshError(
                f"Elements of type {kind!r} are not known. Use continuum ones, such as CPS4 or C3D8."
            )
        values = numbers(body.replace(b",", b" "), int)
        n = -(-len(values) // (1 + size))
        check_count(n * (1 + size), len(values), f"numbers for {n} {kind} elements")
        if values.min(initial=0) < 0:
            raise MeshError(f"An element refers to node {values.min()}. {DAMAGED}")
        table = values.reshape(n, 1 + size)
        self._mentioned.append(table[:, 1:].ravel())
        corners = [1, size] if dim == 1 else slice(1, 1 + SHAPES[SHAPE_OF[dim][size]].corners)
        self._part.elements.append((dim, table[:, 0], table[:, corners]))
        self._add(self._part, "elset", options, table[:, 0])

    def _set(self, kind: str, options: Options, body: bytes) -> None:
        part = self._instances[options["instance"].lower()][0] if "instance" in options else self._part
        if "generate" in options:
            for line in filter(bytes.strip, body.splitlines()):
                first, last, step = np.append(numbers(line.replace(b",", b" "), int), 1)[:3].tolist()
                check_size(len(range(first, last + 1, step)), "members of a set")
                self._add(part, kind, options, np.arange(first, last + 1, step))
        elif re.search(rb"[^\d\s,]", body):
            for member in _words(body.replace(b"\n", b",")):
                for owner, labels in self._members(kind, member, part):
                    self._add(owner, kind, options, labels)
        else:
            self._add(part, kind, options, numbers(body.replace(b",", b" "), int))

    def _members(self, kind: str, member: str, part: _Part) -> list[tuple[_Part, Indices]]:
        """What a label, a set's name or either with "instance." before it stands for."""
        member = member.replace('"', "").lower()
        instance, _, rest = member.partition(".")
        if rest and instance in self._instances:
            part, member = self._instances[instance][0], rest
        if member.isdigit():
            return [(part, np.array([int(member)]))]
        scope = [other for other, _ in self._instances.values()] if part is self._top else [part]
        return [(p, np.concatenate(p.sets[kind, member])) for p in scope if (kind, member) in p.sets]

    def contents(self) -> Contents:
        placed = [(part, motion) for part, motion in self._instances.values() if part.elements]
        placed = placed or [(part, np.empty(0)) for part in self._parts.values() if part.elements]
        pieces = [self._piece(part, motion) for part, motion in placed]
        if not pieces:
            raise MeshError("It has no *Element section, so it is truncated or was written before meshing.")
        result = pieces[0]
        for piece in pieces[1:]:
            nodes, elements = len(result.points), len(result.dims)
            result = Contents(
                np.concatenate([result.points, piece.points]),
                padded([result.elements, np.where(piece.elements < 0, -1, piece.elements + nodes)]),
                np.concatenate([result.dims, piece.dims]),
                result.groups + [(name, members + elements) for name, members in piece.groups],
                result.node_sets + [(name, members + nodes) for name, members in piece.node_sets],
            )
        return result

    def _piece(self, part: _Part, motion: Floats) -> Contents:
        labels, points = map(
            np.concatenate, zip((np.empty(0, int), np.empty((0, 3))), *part.nodes, strict=True)
        )
        nodes = Labels(labels, "node")
        if len(nodes.repeated):
            raise MeshError(f"Node {nodes.repeated[0]} is defined twice. {DAMAGED}")
        elements = Labels(np.concatenate([labels for _, labels, _ in part.elements]), "element")
        piece = Contents(
            _moved(points, motion),
            padded([nodes(rows) for _, _, rows in part.elements]),
            np.concatenate([np.full(len(rows), dim, np.int8) for dim, _, rows in part.elements]),
        )
        for (kind, key), members in part.sets.items():
            found = (nodes if kind == "nset" else elements).find(np.concatenate(members))
            if key in self._spelling:
                (piece.node_sets if kind == "nset" else piece.groups).append(
                    (self._spelling[key], found[found >= 0])
                )
        dim = int(piece.dims.max(initial=0))
        for name, labels, side in part.surfaces:
            found = elements(labels)
            piece.groups.append((name, found[piece.dims[found] < dim]))
            rows = piece.elements[found[piece.dims[found] == dim]]
            if not side:  # the free surface of these elements
                piece.node_sets.append((name, rows[rows >= 0]))
            for k, which in by_value(corner_counts(rows)) if re.fullmatch(r"[SE]\d", side) else []:
                piece.add(name, rows[which][:, digits(SIDES[dim, k])[int(side[1]) - 1]], dim - 1)
        return piece


def _moved(points: Floats, motion: Floats) -> Floats:
    """An instance is shifted, then turned about the axis from a to b by an angle in degrees."""
    points = points + motion[:3] if len(motion) else points
    if len(motion) <= 3:
        return points
    from scipy.spatial.transform import Rotation

    a, b, angle = motion[3:6], motion[6:9], motion[9]
    return a + Rotation.from_rotvec(angle * (b - a) / np.linalg.norm(b - a), degrees=True).apply(points - a)

"""Reading Gmsh's MSH 2.2, 4.0 and 4.1, as text or binary, partitioned or not."""

import re
from collections.abc import Iterator

import numpy as np

from ..._core import Array, Floats, Indices, MeshError
from ..arrays import check_size
from ..shapes import SHAPES
from . import text
from .contents import Contents, group_by_dimension_and_tag
from .gmsh_sections import TYPES, Section, split_sections
from .text import DAMAGED, Labels, Lines

ADVICE = "In Gmsh, choose File > Export, MSH, Version 4 ASCII."
_LOOK_AHEAD = 1024  # blocks to compare at once: enough to hide the cost of the Python loop
Tagged = list[tuple[int, int, Indices]]  # dimension, physical tag, elements


def read_gmsh(data: bytes) -> Contents:
    """Read an MSH file. Physical groups without a name go by their number."""
    return _MshFile(data).contents()


class _MshFile:
    """The sections of an MSH file. Methods that end in _2 or _4 read that major version of the format."""

    def __init__(self, data: bytes) -> None:
        self._bodies = split_sections(data)
        header, _, rest = self._body("MeshFormat").partition(b"\n")
        self.version, binary, size = text.parse_numbers(header)
        if not (2 <= self.version < 3 or self.version in (4, 4.1)):
            raise MeshError(f"It is in Gmsh's format {self.version:g}; 2.2, 4.0 and 4.1 are read. {ADVICE}")
        # The byte order of a binary file, or "" for text.
        self._order = ("<" if rest.startswith(b"\1") else ">") if binary else ""
        self._size = "u4" if size == 4 else "u8"
        if binary and rest[:4] not in (b"\1\0\0\0", b"\0\0\0\1"):
            raise MeshError(f"Its binary header is wrong. {DAMAGED}")

    def _body(self, name: str) -> bytes:
        """Return the body of the section `name`, and refuse a file with none or with several that differ."""
        if name not in self._bodies:
            raise MeshError(f"It has no ${name} section, so it is truncated or was saved before meshing.")
        first, *others = self._bodies[name]
        if any(body != first for body in others):  # Gmsh repeats the mesh with each view that it appends
            raise MeshError(f"It has {1 + len(others)} ${name} sections that differ. {ADVICE}")
        return first

    def _section(self, body: bytes, kind: type = float) -> Section:
        """Return a reader of the numbers in `body`, in this file's encoding."""
        return Section(body, self._order, self._size, kind)

    def contents(self) -> Contents:
        """Read all the sections that concern the mesh."""
        labels, points = self._nodes_2() if self.version < 4 else self._nodes_4()
        nodes = Labels(labels, "node")
        if len(nodes.repeated) and not np.array_equal(points[nodes(labels)], points, equal_nan=True):
            raise MeshError(f"Node {nodes.repeated[0]} is defined twice. {DAMAGED}")
        read_elements = self._elements_2 if self.version < 4 else self._elements_4
        element_labels, contents, tagged = read_elements(points, nodes)
        names = self._names()
        tagged.sort(key=lambda group: group[:2])
        contents.groups = [(names.get((dim, tag)) or str(tag), members) for dim, tag, members in tagged]
        contents.element_data = self._fields("ElementData", element_labels)
        contents.point_data = self._fields("NodeData", labels)
        contents.links = [nodes.find(pairs) for pairs in self._links(contents.dims.max(initial=0) - 1)]
        return contents

    def _names(self) -> dict[tuple[int, int], str]:
        """Return the name of each physical group, by dimension and tag."""
        names = {}
        for body in self._bodies.get("PhysicalNames", []):
            count, *lines = (line for line in body.splitlines() if line.strip())
            text.check_count(int(count), len(lines), "physical names")
            for dim, tag, name in (line.split(maxsplit=2) for line in lines):
                names[int(dim), abs(int(tag))] = text.decode_name(name)
        return names

    def _nodes_2(self) -> tuple[Indices, Floats]:
        """Return the labels and coordinates (n, 3) of the nodes, which form one list."""
        parametric = "ParametricNodes" in self._bodies
        count, _, body = self._body("ParametricNodes" if parametric else "Nodes").lstrip().partition(b"\n")
        if parametric:
            if self._order:
                raise MeshError(f"It is a binary MSH 2 file with parametric nodes. {ADVICE}")
            lines = Lines(body)
            text.check_count(int(count), len(lines), "nodes")
            return text.as_integers(lines.columns(0, 1)[:, 0]), lines.columns(1, 3)
        section = self._section(body)
        nodes = section.labelled(int(count), 3, "nodes")
        section.finish()
        return nodes

    def _nodes_4(self) -> tuple[Indices, Floats]:
        """Return the labels and coordinates (n, 3) of the nodes, which come in one block an entity."""
        section = self._section(self._body("Nodes"))
        labels, points = [np.empty(0, int)], [np.empty((0, 3))]
        for dim, _, parametric, n in self._blocks(section, "nodes"):
            width = 3 + dim * bool(parametric)
            if self.version > 4:
                tags, values = section.sizes(n), section.floats(n * width).reshape(n, width)
            else:
                tags, values = section.labelled(n, width, "nodes")
            labels.append(tags)
            points.append(values[:, :3])
        return np.concatenate(labels), np.concatenate(points)

    def _blocks(self, section: Section, what: str) -> Iterator[tuple[int, int, int, int]]:
        """Yield the header of each block of `what`, whose body the caller reads. Then check their total.

        A header is the dimension and tag of the block's entity, a type or flag, and the number of entries.
        """
        blocks, total, *_ = section.sizes(4 if self.version > 4 else 2).tolist()
        check_size(total, what)
        found = 0
        for _ in range(blocks):
            a, b, kind = section.ints(3).tolist()
            n = section.count()
            found += n
            yield (a, b, kind, n) if self.version > 4 else (b, a, kind, n)
        section.finish()
        text.check_count(total, found, what)

    def _elements_2(self, points: Floats, nodes: Labels) -> tuple[Indices, Contents, Tagged]:
        """Return the elements' labels, the contents that they make with `points`, and their physical groups.

        The file gives each element a label, a type, tags of which the first is physical, and nodes.
        """
        count, _, body = self._body("Elements").lstrip().partition(b"\n")
        check_size(int(count), "elements")
        if self._order:
            values = np.frombuffer(body, self._order + "i4", len(body) // 4)
            labels, types, n_tags, tags = _binary_elements_2(values)
        else:
            lines = Lines(body, int)
            values = lines.values
            labels, types, n_tags = lines.columns(0, 3).T
            tags = lines.starts + 3  # where each element's tags start
        text.check_count(int(count), len(labels), "elements")
        dims, corners, sizes = text.look_up_types(types, TYPES, ADVICE)
        if not self._order and ((lines.lengths != 3 + n_tags + sizes) | (n_tags < 0)).any():
            wrong = labels[np.argmax(lines.lengths != 3 + n_tags + sizes)]
            raise MeshError(f"Element {wrong} has the wrong number of nodes for its type. {DAMAGED}")
        tagged = group_by_dimension_and_tag(dims, np.where(n_tags > 0, abs(values[tags]), 0))
        return labels, Contents(points, nodes(text.gather_rows(values, tags + n_tags, corners)), dims), tagged

    def _elements_4(self, points: Floats, nodes: Labels) -> tuple[Indices, Contents, Tagged]:
        """Return the elements' labels, the contents that they make with `points`, and their physical groups.

        The file gives one block for each entity and type, and the physical tags are the entity's.
        """
        physical = self._entities("Entities") | self._entities("PartitionedEntities")
        section = self._section(self._body("Elements"), int)
        start = 0
        labels, blocks = [np.empty(0, int)], []
        tagged: Tagged = []
        for dim, entity, code, n in self._blocks(section, "elements"):
            shape, size = _element_type(code)
            table = (section.sizes if self.version > 4 else section.ints)(n * (1 + size)).reshape(n, 1 + size)
            text.check_nodes(table)
            labels.append(table[:, 0])
            blocks.append((SHAPES[shape].dim, nodes(table[:, 1 : 1 + SHAPES[shape].corners])))
            tagged += [(dim, tag, start + np.arange(n)) for tag in physical.get((dim, entity), [])]
            start += n
        return np.concatenate(labels), Contents.from_blocks(points, blocks), tagged

    def _entities(self, name: str) -> dict[tuple[int, int], list[int]]:
        """Return the physical tags of each entity in the section `name`, by dimension and tag."""
        if name not in self._bodies:
            return {}
        section = self._section(self._body(name))
        physical = {}
        if partitioned := name != "Entities":  # skip the number of partitions and the ghost entities
            section.count()
            section.ints(2 * section.count())
        for dim, n in enumerate(section.sizes(4).tolist()):
            for _ in range(n):
                tag, parent_dim = int(section.ints(1)[0]), dim
                if partitioned:
                    parent_dim = section.ints(2)[0]
                    section.ints(section.count())
                section.floats(3 if dim == 0 and self.version > 4 else 6)  # the bounding box
                tags = abs(section.ints(section.count())).tolist()
                physical[dim, tag] = tags if parent_dim == dim else []  # else a cut between partitions
                section.ints(section.count() if dim else 0)  # the bounding entities
        return physical

    def _links(self, face_dim: int) -> list[Indices]:
        """Return the pairs of node labels (n, 2) of each periodic link between entities of `face_dim`."""
        if "Periodic" not in self._bodies:
            return []
        body, links = self._body("Periodic"), []
        if self.version > 4:
            section = self._section(body)
        elif self.version == 4 and self._order:
            raise MeshError(f"It is a binary MSH 4.0 file with periodic links. {ADVICE}")
        else:
            section = Section(re.sub(rb"Affine.*", b"", body), "", self._size, float)
        for _ in range(section.count()):
            dim = int(section.ints(3)[0])
            section.floats(section.count() if self.version > 4 else 0)
            links.append((dim, section.sizes(2 * section.count()).reshape(-1, 2)))
        return [pairs for dim, pairs in links if dim == face_dim]

    def _fields(self, name: str, labels: Indices) -> dict[str, Array]:
        """Return the fields in the sections `name`: the last time step of each, and NaN for no value."""
        fields: dict[str, Array] = {}
        known = Labels(labels, "") if name in self._bodies else None
        for body in self._bodies.get(name, []):
            header = []
            for _ in ("strings", "reals", "integers"):
                count, _, body = body.lstrip().partition(b"\n")
                *lines, body = body.split(b"\n", int(count))
                header.append(lines)
            title, width, n = text.decode_name(header[0][0]), int(header[2][1]), int(header[2][2])
            if known is not None and n and width > 0:
                tags, values = self._section(body).labelled(n, width, "values")
                if title not in fields or fields[title].shape[1] != width:
                    fields[title] = np.full((len(labels), width), np.nan)
                places = known.find(tags)
                fields[title][places[places >= 0]] = values[places >= 0]
        return fields


def _element_type(code: int) -> tuple[str, int]:
    """Return the shape and the number of nodes of Gmsh's element type `code`."""
    if code not in TYPES:
        raise MeshError(f"Elements of type {code} cannot be used. {ADVICE}")
    return TYPES[code]


def _binary_elements_2(values: Indices) -> tuple[Indices, Indices, Indices, Indices]:
    """Return the labels, types and numbers of tags of binary MSH 2 elements, and where the tags start.

    In `values`, a header (type, n, number of tags) leads each block of n elements.
    """
    starts, headers, at = [np.empty(0, int)], [], 0
    while at < len(values):
        code, n, n_tags = header = values[at : at + 3].tolist()
        size = 1 + n_tags + _element_type(code)[1]
        stride = 3 + n * size
        if min(n, n_tags) < 0 or at + stride > len(values):
            raise MeshError(f"A block claims {n:,} elements, more than the file holds. {DAMAGED}")
        # Gmsh gives each element a header of its own, so take equal blocks many at a time.
        ahead = min(_LOOK_AHEAD, (len(values) - at) // stride)
        equal = (values[at : at + ahead * stride].reshape(ahead, stride)[:, :3] == header).all(axis=1)
        blocks = ahead if equal.all() else int(equal.argmin())
        starts.append((at + 3 + stride * np.arange(blocks)[:, None] + size * np.arange(n)).ravel())
        headers.append((code, n_tags))
        at += blocks * stride
    types, tags = np.array(headers, np.int32).reshape(-1, 2).repeat([len(s) for s in starts[1:]], axis=0).T
    first = np.concatenate(starts)
    return values[first], types, tags, first + 1

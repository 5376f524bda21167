"""What a mesh file holds, whatever its format, and how that becomes a mesh."""

from dataclasses import dataclass, field

import numpy as np

from ..._core import Array, Floats, Indices, MeshError
from .. import arrays, periodic
from ..build import from_cells
from ..data import MeshData
from ..shapes import NAMES, SHAPES, corner_counts, digits, from_faces, padded, without_repeats
from ..topology import find_rows, first_equal_rows
from .text import check_count

# Integer fields by which formats without groups mark materials and boundaries.
_TAG_FIELDS = ["gmsh:physical", "medit:ref", "CellEntityIds", "MaterialIDs", "MaterialID", "mat_id"]
_TAG_FIELDS += ["material", "su2:tag", "nastran:ref", "ugrid:ref", "tetgen:ref", "avsucd:material"]
_TAG_FIELDS += ["cell_tags"]
_ROUND_OFF = 1e-12  # components of a vector field below this fraction of the largest are noise


@dataclass
class Contents:
    """The nodes, elements, groups and fields of a file. Elements of all dimensions keep the file's order."""

    points: Floats
    elements: Indices  # corners, padded with -1
    dims: Indices  # the dimension of each element
    groups: list[tuple[str, Indices]] = field(default_factory=list)  # of elements; names may repeat
    node_sets: list[tuple[str, Indices]] = field(default_factory=list)
    element_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    # For each two periodic sides, the pairs of nodes (n, 2) that correspond.
    links: list[Indices] = field(default_factory=list)

    @classmethod
    def from_blocks(cls, points: Floats, blocks: list[tuple[int, Indices]]) -> "Contents":
        """Stack `blocks` of elements, each given as its dimension and its rows of corners."""
        dims = np.repeat(np.array([dim for dim, _ in blocks], np.int8), [len(rows) for _, rows in blocks])
        return cls(points, padded([rows for _, rows in blocks]), dims)

    def add(self, name: str, rows: Indices, dim: int) -> None:
        """Append the elements `rows`, which the file only implies, as the group `name`."""
        self.groups.append((name, len(self.dims) + np.arange(len(rows))))
        self.elements = padded([self.elements, rows])
        for key, values in self.element_data.items():  # only the values on cells are ever used
            self.element_data[key] = np.resize(values, (len(self.elements), *values.shape[1:]))
        self.dims = np.append(self.dims, np.full(len(rows), dim, self.dims.dtype))

    def group_by_tags(self) -> None:
        """Make a group for each value of the field that tags the elements, if there is such a field.

        The field is one of a known name, or else the only integer field of a file that lists faces too.
        The tag 0 means no group, except on cells when other cells are tagged, in formats other than Gmsh's.
        """
        n = len(self.dims)
        fields = {k: v for k, v in self.element_data.items() if v.dtype.kind in "iu" and v.size == n > 0}
        key = next((k for k in _TAG_FIELDS if k in fields), None)
        if key is None and len(fields) == 1 and np.ptp(self.dims) > 0:
            key = next(iter(fields))
        if key is not None:
            tags = fields[key].ravel()
            cells = self.dims == self.dims.max()
            counts_zero = key != "gmsh:physical" and tags[cells].any()
            tagged = np.flatnonzero((tags > 0) | ((tags == 0) & cells & counts_zero))
            self.groups += [(str(tag), tagged[members]) for tag, members in group_by_value(tags[tagged])]

    def build(self, seams: str = "refuse", join: bool = True) -> MeshData:
        """Build the mesh, and join its periodic links if `join` is set.

        The cells are the elements of the highest dimension, each once. Groups of cells become regions.
        Groups of faces, and node sets that cover exterior faces, become boundaries.
        """
        dim = arrays.top_dimension(self.dims)
        points = arrays.coordinates(self.points)
        arrays.indices(self.elements, len(points), "elements", least=-1)
        for data, n in ((self.element_data, len(self.dims)), (self.point_data, len(points))):
            for name, values in data.items():
                check_count(n, len(values), f"values of {name!r}")
        chosen = np.flatnonzero(self.dims == dim)
        rows = _uncollapse(self.elements[chosen], dim)
        first = _first_copies(rows)
        kept = first == np.arange(len(first))
        cell_of = np.full(len(self.dims), -1, np.int32)
        cell_of[chosen] = (np.cumsum(kept) - 1)[first]
        rows, chosen = rows[kept], chosen[kept]
        mesh, used, number = from_cells(points, rows, dim, seams)

        facets = np.flatnonzero(self.dims == dim - 1)
        face_of = np.full(len(self.dims), -1)
        face_of[facets] = find_rows(mesh.face_nodes, number[without_repeats(self.elements[facets])])
        regions, boundaries = _map_groups(self.groups, cell_of), _map_groups(self.groups, face_of)
        for name, nodes in _map_groups(self.node_sets, number).items():
            # Preprocessors write a set of nodes beside each set of cells or faces.
            twin = name in regions and np.isin(mesh.cell_nodes[regions[name]], np.append(nodes, -1)).all()
            if name not in boundaries and not twin and len(faces := _faces_within(mesh, nodes)):
                boundaries[name] = faces
        axes = arrays.spanned_axes(points[used], dim)
        mesh = mesh.with_labels(
            boundaries=boundaries,
            regions=regions,
            cell_data=_clean_fields(self.element_data, chosen, axes),
            point_data=_clean_fields(self.point_data, used, axes),
        )
        return _join_links(mesh, [number[link] for link in self.links]) if join and self.links else mesh


def group_by_value(tags: Indices) -> list[tuple[int, Indices]]:
    """Return each distinct value of `tags`, in increasing order, with its positions."""
    order = np.argsort(tags, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(tags[order])) + 1)
    return [(int(tags[part[0]]), part) for part in parts if len(part)]


def group_by_dimension_and_tag(dims: Indices, tags: Indices) -> list[tuple[int, int, Indices]]:
    """Return (dimension, tag, positions) for each positive tag, in formats that tag each dimension anew."""
    keys = 4 * tags.astype(np.int64) + dims
    return [(key % 4, key // 4, members) for key, members in group_by_value(keys) if key > 3]


def _map_groups(groups: list[tuple[str, Indices]], target: Indices) -> dict[str, Indices]:
    """Map the members of `groups` through `target`, where -1 drops one; merge those of one name; sort."""
    parts: dict[str, list[Indices]] = {}
    for name, members in groups:
        found = target[members]
        if len(found := found[found >= 0]):
            parts.setdefault(name, []).append(found)
    ordered = {name: np.sort(np.concatenate(found)).astype(np.intp) for name, found in parts.items()}
    return {name: found[np.diff(found, prepend=-1) > 0] for name, found in ordered.items()}


def _uncollapse(rows: Indices, dim: int) -> Indices:
    """Give its true shape to each cell written with repeated nodes, such as a wedge written as a brick."""
    counts, ordered = corner_counts(rows), np.sort(rows, axis=1)
    collapsed = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    for k in np.unique(counts[collapsed]).tolist():
        which = np.flatnonzero(collapsed & (counts == k))
        sides = digits(SHAPES[NAMES[dim, k]].faces)
        faces = np.stack([without_repeats(padded([rows[which][:, side]], 2 * dim - 2)) for side in sides], 1)
        faces[(faces >= 0).sum(axis=2) < dim] = -1
        faces = np.take_along_axis(faces, np.argsort(faces[:, :, :1] < 0, axis=1, kind="stable"), axis=1)
        true = padded([from_faces(faces, dim)], rows.shape[1])
        corners = corner_counts(true)
        good = (corners > dim) & (corners == corner_counts(without_repeats(rows[which])))
        rows[which[good]] = true[good]
    return rows[:, : corner_counts(rows).max()].astype(np.int32, copy=False)


def _first_copies(rows: Indices) -> Indices:
    """Return `first_equal_rows(rows)`, but quickly if a checksum shows that no row repeats."""
    noise = np.random.default_rng(0).integers(1 << 60, size=rows.max() + 2)
    sums = np.sort(sum(noise[column] for column in rows.T))
    return first_equal_rows(rows) if (sums[1:] == sums[:-1]).any() else np.arange(len(rows))


def _faces_within(mesh: MeshData, nodes: Indices) -> Indices:
    """Return the exterior faces that have all their nodes among `nodes`."""
    faces = mesh.exterior_faces
    return faces[np.isin(mesh.face_nodes[faces], np.append(nodes, -1)).all(axis=1)]


def _clean_fields(data: dict[str, Array], rows: Indices, axes: Indices) -> dict[str, Array]:
    """Return the `rows` of each field in native byte order, leaving out fields that are all NaN there.

    Scalars get the shape (n,). Vectors lose their components off the mesh's `axes` if those are round-off.
    """
    fields = {}
    for name, values in data.items():
        values = values[rows].astype(values.dtype.newbyteorder("="))
        if values.shape[1:] == (3,):
            sizes = np.fmax.reduce(np.abs(values), axis=0)
            if np.delete(sizes, axes).max(initial=0) <= _ROUND_OFF * sizes.max():
                values = values[:, axes]
        if values.dtype.kind != "f" or not np.isnan(values).all():
            fields[name] = values.ravel() if values.size == len(values) else values
    return fields


def _join_links(mesh: MeshData, links: list[Indices]) -> MeshData:
    """Join the linked sides that are translates of each other, and leave the others as boundaries."""
    a_faces, b_faces = [], []
    free = mesh.face_cells[:, 1] < 0
    for link in links:
        a, b = (_faces_within(mesh, nodes) for nodes in link.T)
        if len(a) and free[a].all() and free[b].all():
            try:
                b_faces.append(periodic.match_faces(mesh, a, b, "two sides"))
            except MeshError:
                continue
            a_faces.append(a)
            free[a] = free[b] = False
    if not a_faces:
        return mesh
    return periodic.join_faces(mesh, np.concatenate(a_faces), np.concatenate(b_faces), keep_names=True)

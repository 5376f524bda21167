"""What a mesh file holds, whatever its format, and the mesh that this makes."""

from dataclasses import dataclass, field

import numpy as np

from ..._core.errors import MeshError
from ..._core.types import Array, Floats, Indices
from .. import arrays, periodic
from ..mesh import Mesh
from ..shapes import NAMES, SHAPES, corner_counts, digits, from_faces, padded, without_repeats
from ..topology import find_rows, first_alike
from .text import check_count

# Integer fields by which formats without groups mark materials and boundaries.
TAGS = ["gmsh:physical", "medit:ref", "CellEntityIds", "MaterialIDs", "MaterialID", "mat_id", "material"]
TAGS += ["su2:tag", "nastran:ref", "ugrid:ref", "tetgen:ref", "avsucd:material", "cell_tags"]


@dataclass
class Contents:
    """Elements of every dimension in the file's order, and what is said about them."""

    points: Floats
    elements: Indices  # corners, padded with -1
    dims: Indices
    groups: list[tuple[str, Indices]] = field(default_factory=list)  # of elements; names may repeat
    node_sets: list[tuple[str, Indices]] = field(default_factory=list)
    element_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)
    links: list[Indices] = field(
        default_factory=list
    )  # (n, 2) pairs of nodes, one array for two periodic sides

    def add(self, name: str, rows: Indices, dim: int) -> None:
        """Append a group of elements that the file only implies."""
        self.groups.append((name, len(self.dims) + np.arange(len(rows))))
        self.elements = padded([self.elements, rows])
        for key, values in self.element_data.items():  # only the values on cells are ever used
            self.element_data[key] = np.resize(values, (len(self.elements), *values.shape[1:]))
        self.dims = np.append(self.dims, np.full(len(rows), dim, self.dims.dtype))

    def group_by_tags(self) -> None:
        """Make groups of the field that tags the elements, if there is one."""
        fields = {
            k: v
            for k, v in self.element_data.items()
            if v.dtype.kind in "iu" and v.size == len(self.dims) > 0
        }
        key = next((k for k in TAGS if k in fields), None)
        if key is None and len(fields) == 1 and np.ptp(self.dims) > 0:
            key = next(iter(fields))
        if key is not None:
            tags, cells = fields[key].ravel(), self.dims == self.dims.max()
            counts_zero = key != "gmsh:physical" and tags[cells].any()
            tagged = np.flatnonzero((tags > 0) | ((tags == 0) & cells & counts_zero))
            self.groups += [(str(tag), tagged[members]) for tag, members in by_value(tags[tagged])]

    def mesh(self, seams: str = "refuse", join: bool = True) -> Mesh:
        """Cells are the elements of the highest dimension, each once; boundaries are groups of faces."""
        dim = arrays.top_dimension(self.dims)
        points = arrays.coordinates(self.points)
        arrays.indices(self.elements, len(points), "elements", least=-1)
        for data, n in ((self.element_data, len(self.dims)), (self.point_data, len(points))):
            for name, values in data.items():
                check_count(n, len(values), f"values of {name!r}")
        chosen = np.flatnonzero(self.dims == dim)
        rows = _true_shapes(self.elements[chosen], dim)
        first = _first_copies(rows)
        kept = first == np.arange(len(first))
        cell_of = np.full(len(self.dims), -1, np.int32)
        cell_of[chosen] = (np.cumsum(kept) - 1)[first]
        rows, chosen = rows[kept], chosen[kept]
        mesh, used, number = Mesh._from_rows(points, rows, dim, seams)

        facets = np.flatnonzero(self.dims == dim - 1)
        face_of = np.full(len(self.dims), -1)
        face_of[facets] = find_rows(mesh._face_nodes, number[without_repeats(self.elements[facets])])
        regions, boundaries = _gathered(self.groups, cell_of), _gathered(self.groups, face_of)
        for name, nodes in _gathered(self.node_sets, number).items():
            # Preprocessors write a set of nodes beside each set of cells or faces.
            twin = name in regions and np.isin(mesh._cell_nodes[regions[name]], np.append(nodes, -1)).all()
            if name not in boundaries and not twin and len(faces := _faces_within(mesh, nodes)):
                boundaries[name] = faces
        axes = arrays.spanned_axes(points[used], dim)
        mesh = mesh._with(
            boundaries=boundaries,
            regions=regions,
            cell_data=_fields(self.element_data, chosen, axes),
            point_data=_fields(self.point_data, used, axes),
        )
        return _joined(mesh, [number[link] for link in self.links]) if join and self.links else mesh


def by_value(tags: Indices) -> list[tuple[int, Indices]]:
    """Each distinct tag, with its positions."""
    order = np.argsort(tags, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(tags[order])) + 1)
    return [(int(tags[part[0]]), part) for part in parts if len(part)]


def _gathered(groups: list[tuple[str, Indices]], target: Indices) -> dict[str, Indices]:
    """For each name, the sorted targets of its members; -1 is no target."""
    parts: dict[str, list[Indices]] = {}
    for name, members in groups:
        found = target[members]
        if len(found := found[found >= 0]):
            parts.setdefault(name, []).append(found)
    ordered = {name: np.sort(np.concatenate(found)).astype(np.intp) for name, found in parts.items()}
    return {name: found[np.diff(found, prepend=-1) > 0] for name, found in ordered.items()}


def _true_shapes(rows: Indices, dim: int) -> Indices:
    """Undo the habit of writing a cell as a larger shape with repeated nodes, a wedge as a brick."""
    counts, ordered = corner_counts(rows), np.sort(rows, axis=1)
    collapsed = ((ordered[:, 1:] == ordered[:, :-1]) & (ordered[:, 1:] >= 0)).any(axis=1)
    for k in np.unique(counts[collapsed]).tolist():
        which = np.flatnonzero(collapsed & (counts == k))
        sides = digits(SHAPES[NAMES[dim, k]].faces)
        faces = np.stack([without_repeats(padded([rows[which][:, side]], 2 * dim - 2)) for side in sides], 1)
        faces[(faces >= 0).sum(axis=2) < dim] = -1
        faces = np.take_along_axis(faces, np.argsort(faces[:, :, :1] < 0, axis=1, kind="stable"), axis=1)
        true = padded([from_faces(faces, dim)], rows.shape[1])
        good = (corner_counts(true) > dim) & (
            corner_counts(true) == corner_counts(without_repeats(rows[which]))
        )
        rows[which[good]] = true[good]
    return rows[:, : corner_counts(rows).max()].astype(np.int32, copy=False)


def _first_copies(rows: Indices) -> Indices:
    """As `first_alike`, but quick when a checksum shows that no row repeats."""
    noise = np.random.default_rng(0).integers(1 << 60, size=rows.max() + 2)
    sums = np.sort(sum(noise[column] for column in rows.T))
    return first_alike(rows) if (sums[1:] == sums[:-1]).any() else np.arange(len(rows))


def _faces_within(mesh: Mesh, nodes: Indices) -> Indices:
    """The exterior faces that have all their nodes among `nodes`."""
    faces = mesh.exterior_faces
    return faces[np.isin(mesh._face_nodes[faces], np.append(nodes, -1)).all(axis=1)]


def _fields(data: dict[str, Array], rows: Indices, axes: Indices) -> dict[str, Array]:
    """The data on `rows`. Scalars get shape (n,); vectors lose round-off that points off the mesh."""
    fields = {}
    for name, values in data.items():
        values = values[rows].astype(values.dtype.newbyteorder("="))
        if values.shape[1:] == (3,):
            sizes = np.fmax.reduce(np.abs(values), axis=0)
            if np.delete(sizes, axes).max(initial=0) <= 1e-12 * sizes.max():
                values = values[:, axes]
        if values.dtype.kind != "f" or not np.isnan(values).all():
            fields[name] = values.ravel() if values.size == len(values) else values
    return fields


def _joined(mesh: Mesh, links: list[Indices]) -> Mesh:
    """Join the linked sides that face each other across a translation, and leave the others."""
    ours, theirs, free = [], [], mesh.face_cells[:, 1] < 0
    for link in links:
        a, b = (_faces_within(mesh, nodes) for nodes in link.T)
        if len(a) and free[a].all() and free[b].all():
            try:
                theirs.append(periodic.partners(mesh, a, b, "two sides"))
            except MeshError:
                continue
            ours.append(a)
            free[a] = free[b] = False
    return (
        periodic.joined(mesh, np.concatenate(ours), np.concatenate(theirs), keep_names=True) if ours else mesh
    )

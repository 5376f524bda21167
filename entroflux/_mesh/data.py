"""The arrays of a mesh, and the queries that the library's methods make of them."""

import hashlib
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core import Array, Cache, Floats, Indices, MeshError, unknown_name
from .grid import Grid
from .locate import Locator
from .shapes import Block, fill_padding
from .simplices import split_into_simplices

_CACHE_ENTRIES = 8  # more than one solve needs, so that a second solve finds all of its set-up


class Groups(dict[str, Indices]):
    """Face or cell indices by name. A group that has only a number is found under both 3 and "3"."""

    def __missing__(self, name: Any) -> Indices:
        if name not in self:
            raise KeyError(str(unknown_name("group", name, self)))
        return self[str(name)]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(str(name))

    def get(self, name: Any, default: Any = None) -> Any:
        return super().get(str(name), default)


@dataclass(frozen=True, eq=False, repr=False)
class MeshData:
    """All that is known of one mesh. The rest of the library reaches it as `mesh.internal`.

    This is the internal interface between a mesh and the methods, and not part of the public one.
    Every array is made read-only. A table of nodes or faces has one row an item, padded with -1.

    A periodic face is an interior face whose two cells lie on opposite sides of the domain. Its
    nodes and centre are those on the owner's side.

    `cache` keeps layouts, stencils and element spaces. Meshes that differ only in their groups and
    fields share one cache, so a key must spell out any group that its value depends on.
    """

    # `Mesh` shows these ten as its own attributes, and describes them.
    dim: int
    n_cells: int
    points: Floats
    cell_centers: Floats
    cell_volumes: Floats
    face_cells: Indices
    face_centers: Floats
    face_normals: Floats
    face_areas: Floats
    exterior_faces: Indices

    blocks: list[Block]  #: runs of consecutive cells of one shape, without padding
    cell_nodes: Indices  #: the corners of each cell in meshio's order, positively oriented
    cell_faces: Indices  #: the faces of each cell, in the order of `Shape.faces`
    face_nodes: Indices  #: in order round the face; in 2D the normal is the edge turned clockwise
    periodic_faces: Indices  #: the indices of the periodic faces
    periodic_shifts: Floats  #: (n_periodic, dim): add to the neighbour's centre to bring it beside the owner
    periodic_nodes: Indices  #: the counterparts of `face_nodes[periodic_faces]` on the neighbour's side
    locator: Locator
    node_alias: Indices | None = None  #: the lowest periodic image of each node; None if not periodic
    grid: Grid | None = None  #: None unless the mesh is a uniform Cartesian grid
    radial: str | None = None  #: "cylindrical" or "spherical" if areas and volumes carry r or r²

    # The groups and fields, which `Mesh` also shows.
    boundaries: dict[str, Indices] = field(default_factory=dict)
    regions: dict[str, Indices] = field(default_factory=dict)
    cell_data: dict[str, Array] = field(default_factory=dict)
    point_data: dict[str, Array] = field(default_factory=dict)

    cache: Cache = field(default_factory=lambda: Cache(_CACHE_ENTRIES))

    def __post_init__(self) -> None:
        """Copy the dictionaries, so that no two meshes share one, and make every array read-only."""
        vars(self).update(boundaries=Groups(self.boundaries), regions=Groups(self.regions))
        vars(self).update(cell_data=dict(self.cell_data), point_data=dict(self.point_data))
        values = [*vars(self).values(), *(rows for _, rows in self.blocks)]
        for named in (self.boundaries, self.regions, self.cell_data, self.point_data):
            values += named.values()
        for value in values:
            if isinstance(value, np.ndarray):
                value.setflags(write=False)

    def with_labels(self, **labels: dict[str, Array]) -> "MeshData":
        """Return a copy with other groups or fields. The copy shares the cache and all other arrays."""
        return replace(self, **labels)  # type: ignore[arg-type]

    def with_geometry(self, **changes: Any) -> "MeshData":
        """Return a copy with other faces, measures or grid, and an empty cache.

        The nodes and cells must stay as they are, because the copy shares the locator.
        """
        return replace(self, cache=Cache(_CACHE_ENTRIES), **changes)

    def with_metric(self, kind: str, midpoint: bool = False) -> "MeshData":
        """Return a copy with its areas and volumes weighted by r ("cylindrical") or r² ("spherical").

        This is FiPy's radial metric: x is the radius, and measures are per radian or per steradian.
        The weight is integrated exactly: the mean of r² over a cell of width h is r² + h² / 12 at its centre.
        With `midpoint`, the weight is taken at the cell's centre.
        """
        if (radius := self.points[:, 0].min()) < 0:
            raise MeshError(f"A {kind} mesh has the radius {radius:g}. Move its origin to r >= 0.")
        power = {"cylindrical": 1, "spherical": 2}[kind]
        weight = self.cell_centers[:, 0] ** power
        if power == 2 and not midpoint:
            weight = weight + np.square(self.cell_volumes) / 12
        areas = self.face_areas * self.face_centers[:, 0] ** power
        volumes = self.cell_volumes * weight
        return self.with_geometry(face_areas=areas, cell_volumes=volumes, radial=kind, grid=None)

    def locate(self, points: Floats) -> Indices:
        """Return the cell that holds each of `points` (n, dim), or -1 for a point outside the mesh."""
        return self.locator.find(np.reshape(points, (-1, self.dim)))

    def weights(self, points: Floats, cells: Indices) -> Floats:
        """Return the weights on `cell_nodes[cells]` that interpolate at `points`; 0 on the padding."""
        return self.locator.weights(np.reshape(points, (-1, self.dim)), cells)

    def interpolate(self, nodal: Array, points: Floats, cells: Indices) -> Floats:
        """Interpolate `nodal` (n_points, ...) at `points`, which lie in `cells`.

        The interpolant is continuous, and exact for linear data.
        """
        values = np.asarray(nodal)[fill_padding(self.cell_nodes[cells])]
        return np.einsum("nk,nk...->n...", self.weights(points, cells), values)

    def simplices(self) -> tuple[Floats, Indices, Indices]:
        """Split the cells into conforming simplices. Return points, simplices and their parent cells.

        The simplices are positively oriented. The points start with the mesh's own nodes.
        """
        return split_into_simplices(self.points, self.cell_nodes, self.cell_centers, self.node_alias)

    def curve_order(self) -> Indices:
        """Return the cells in the order of a space-filling curve, which keeps neighbours close."""
        return self.locator.order

    def size(self) -> float:
        """Return the longest side of the bounding box."""
        return max(float(np.ptp(axis)) for axis in self.points.T)

    def fingerprint(self) -> str:
        """Return a digest of the nodes, cells, periodic faces and metric, but not of groups or fields.

        Checkpoints store the digest, so its recipe must not change.
        """
        digest = hashlib.sha256(f"{self.points.shape}{self.cell_nodes.shape}{self.radial}".encode())
        for array in (self.points, self.cell_nodes, self.periodic_nodes):
            digest.update(array.ravel().data)
        return digest.hexdigest()

    def owner_thickness(self, faces: Indices) -> Floats:
        """Return the thickness of the owner of each of `faces`: its volume over its largest face."""
        owners = self.face_cells[faces, 0]
        sides = self.cell_faces[owners]
        return self.cell_volumes[owners] / (self.face_areas[sides] * (sides >= 0)).max(axis=1)

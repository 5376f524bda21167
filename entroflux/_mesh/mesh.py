"""The mesh: cells, faces, their geometry and their names."""

import hashlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.cache import Cache
from .._core.errors import InputError, MeshError, unknown_name
from .._core.functions import Function, is_function
from .._core.types import Array, Floats, Indices
from . import arrays, checks, periodic
from .geometry import cell_geometry, face_geometry
from .grid import Grid
from .locate import Locator
from .shapes import SHAPES, Block, blocks_of, corner_counts, digits, padded
from .topology import find_faces, find_rows

SEAMS = ("refuse", "merge", "keep")


class Groups(dict[str, Indices]):
    """Indices by name. A group that has only a number answers to 3 as to "3"."""

    def __missing__(self, name: Any) -> Indices:
        if name not in self:
            raise KeyError(str(unknown_name("group", name, self)))
        return self[str(name)]

    def __contains__(self, name: object) -> bool:
        return super().__contains__(str(name))

    def get(self, name: Any, default: Any = None) -> Any:
        return super().get(str(name), default)


class _Internal:
    def __init__(self, mesh: "Mesh") -> None:
        self._mesh = mesh

    def __getattr__(self, name: str) -> Any:
        return getattr(self._mesh, f"_{name}")


class Mesh:
    """Lines in 1D; triangles and quads in 2D; tetrahedra, pyramids, wedges and hexahedra in 3D.

    `points` is (n, dim), and `cells` is {"triangle": array, ...} or a list of such pairs, with
    meshio's names and node order. Cells keep their order and may have either orientation.
    High-order cells count by their corners; cells of a lower dimension than the rest are ignored,
    as is a constant surplus coordinate. Nodes that are no cell's corner are dropped, from
    `point_data` too; the others keep their order, so their numbers too if there are none such.

    `boundaries` maps names to rows of node numbers, one row a face (padded with -1 where triangles
    and quads mix), and `regions` maps names to cell indices. Where cells touch without sharing a
    face, `seams` says whether to "refuse" the mesh, "merge" coincident nodes or "keep" the slit.

    A mesh never changes: its arrays are read-only, and its methods return new meshes.
    """

    dim: int
    n_cells: int
    points: Floats  #: (n_points, dim)
    cell_centers: Floats  #: (n_cells, dim), true centroids
    cell_volumes: Floats  #: (n_cells,)
    face_cells: Indices  #: (n_faces, 2): owner, and neighbour or -1
    face_centers: Floats  #: (n_faces, dim), true centroids, on the owner's side of a periodic seam
    face_normals: Floats  #: (n_faces, dim), unit vectors out of the owner
    face_areas: Floats  #: (n_faces,), lengths of the area vectors
    exterior_faces: Indices
    boundaries: dict[str, Indices]  #: face indices by name; a group may hold interior faces
    regions: dict[str, Indices]  #: cell indices by name
    cell_data: dict[str, Array]
    point_data: dict[str, Array]

    _blocks: list[Block]  # runs of cells of one shape, positively oriented
    _cell_nodes: Indices  # padded with -1, as are the next two
    _cell_faces: Indices
    _face_nodes: Indices  # in order round the face; in 2D the normal is the edge turned clockwise
    _seam_faces: Indices  # the interior faces that are periodic seams
    _seam_shifts: Floats  # the neighbour's centre plus this is where the owner sees it
    _seam_nodes: Indices  # the neighbour's counterparts of `_face_nodes[_seam_faces]`
    _node_alias: Indices | None = None  # the representative of each node on a periodic mesh
    _grid: Grid | None = None
    _radial: str | None = None  # "cylindrical" or "spherical": areas and volumes carry r or r²
    _locator: Locator

    def __init__(
        self,
        points: Any,
        cells: Any,
        *,
        boundaries: Mapping[Any, Any] | None = None,
        regions: Mapping[Any, Any] | None = None,
        cell_data: Mapping[str, Any] | None = None,
        point_data: Mapping[str, Any] | None = None,
        seams: str = "refuse",
    ) -> None:
        points = arrays.coordinates(points)
        blocks = arrays.corner_blocks(cells, len(points))
        dim = arrays.top_dimension([SHAPES[name].dim for name, _ in blocks])
        cell_nodes = padded([rows for name, rows in blocks if SHAPES[name].dim == dim])
        mesh, used, number = self._from_rows(points, cell_nodes, dim, seams)
        self._set(**vars(mesh))
        self._set(
            boundaries={
                str(name): self._faces_of(name, rows, number) for name, rows in (boundaries or {}).items()
            },
            regions={
                str(name): np.unique(_indices(members, self.n_cells, f"cells of {name!r}", "cell"))
                for name, members in (regions or {}).items()
            },
            cell_data=_data(cell_data, self.n_cells, "cell", slice(None)),
            point_data=_data(point_data, len(points), "point", used),
        )

    @property
    def internal(self) -> Any:
        """Return what the library's methods use beyond the public attributes."""
        return _Internal(self)

    @staticmethod
    def _from_rows(
        points: Floats, cell_nodes: Indices, dim: int, seams: str
    ) -> tuple["Mesh", Indices, Indices]:
        """A mesh without names that takes over these arrays; the nodes it kept; each node's new number.

        The numbers end with -1, so that they leave padding alone. A dropped node gets n_points.
        """
        if seams not in SEAMS:
            raise unknown_name("choice of seams", seams, SEAMS)
        mesh = object.__new__(Mesh)
        used, number = mesh._build(points, cell_nodes, dim)
        if seams == "merge":
            outside = mesh.exterior_faces
            same = arrays.coincident(mesh.points, mesh._face_nodes[outside], checks.depths(mesh, outside))
            same = np.append(same, np.int32(-1))
            still_used, renumber = mesh._build(mesh.points.copy(), same[mesh._cell_nodes], dim)
            used, number = used[still_used], renumber[same[number]]
        if seams != "keep":
            checks.check_boundary(mesh)
        mesh._set(boundaries={}, regions={}, cell_data={}, point_data={})
        number[:-1][number[:-1] < 0] = len(used)
        return mesh, used, number

    def _build(self, points: Floats, cell_nodes: Indices, dim: int) -> tuple[Indices, Indices]:
        """Set topology and geometry. Returns the nodes in use, and each node's new number or -1."""
        in_use = np.zeros(len(points) + 1, bool)
        in_use[cell_nodes], in_use[-1] = True, False
        used, number = np.flatnonzero(in_use), np.where(in_use, np.cumsum(in_use) - 1, -1).astype(np.int32)
        if len(used) < len(points):
            points, cell_nodes = points[used], number[cell_nodes]
        if points.shape[1] != dim:
            points = points.take(arrays.spanned_axes(points, dim), axis=1)
        volumes, centers, faults = cell_geometry(points, cell_nodes)
        checks.check_cells(points, cell_nodes, faults)
        counts = corner_counts(cell_nodes)
        for shape in (shape for shape in SHAPES.values() if shape.dim == dim):
            if len(negative := np.flatnonzero((volumes < 0) & (counts == shape.corners))):
                cell_nodes[negative, : shape.corners] = cell_nodes[negative][:, digits(shape.mirror)[0]]
        faces = find_faces(cell_nodes, dim, len(points))
        checks.check_faces(points, cell_nodes, faces)
        areas, normals, middles = face_geometry(points, faces.nodes, faces.cells, centers)
        self._set(
            dim=dim,
            n_cells=len(volumes),
            points=points,
            cell_centers=centers,
            cell_volumes=np.abs(volumes, out=volumes),
            face_cells=faces.cells,
            face_centers=middles,
            face_normals=normals,
            face_areas=areas,
            exterior_faces=np.flatnonzero(faces.cells[:, 1] < 0),
            _blocks=blocks_of(cell_nodes, dim),
            _cell_nodes=cell_nodes,
            _cell_faces=faces.of_cells,
            _face_nodes=faces.nodes,
            _seam_faces=np.empty(0, np.intp),
            _seam_shifts=np.empty((0, dim)),
            _seam_nodes=faces.nodes[:0],
            _locator=Locator(points, cell_nodes, centers),
        )
        self._cache = Cache(8)
        checks.check_areas(self)
        return used, number

    def _faces_of(self, name: Any, rows: Any, number: Indices) -> Indices:
        """Face indices for rows of the user's nodes, whose numbers here are `number`."""
        nodes = arrays.indices(rows, len(number) - 1, f"faces of {name!r}", least=-1)
        faces = find_rows(self._face_nodes, number[nodes if nodes.ndim == 2 else nodes.reshape(-1, 1)])
        if (faces < 0).any():
            raise MeshError(
                f"Row {np.argmin(faces)} of the boundary {name!r} is not a face of any cell. "
                f"Give one row of node numbers for each face."
            )
        return np.unique(faces)

    def _set(self, **attributes: Any) -> None:
        for name, value in attributes.items():
            held = [rows for _, rows in value] if name == "_blocks" else [value]
            for array in value.values() if isinstance(value, dict) else held:
                if isinstance(array, np.ndarray):
                    array.setflags(write=False)
            setattr(self, name, Groups(value) if name in ("boundaries", "regions") else value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._set(**state)

    def _with(self, **changes: Any) -> "Mesh":
        """A mesh that shares every other array with this one."""
        mesh = object.__new__(Mesh)
        mesh._set(**{k: v.copy() if isinstance(v, dict) else v for k, v in (vars(self) | changes).items()})
        mesh._cache = Cache(8)
        return mesh

    def with_boundary(self, name: str | int, where: Any) -> "Mesh":
        """The mesh with the boundary `name` added or replaced.

        `where` is a function of x, y, z that is true at the centres of the exterior faces wanted,
        a mask over the exterior faces or over all faces, or face indices.
        """
        faces = _select(where, self.face_centers, self.exterior_faces, f"boundary {name!r}", "face")
        return self._with(boundaries={**self.boundaries, str(name): faces})

    def with_region(self, name: str | int, where: Any) -> "Mesh":
        """The mesh with the region `name` added or replaced.

        `where` is a function of x, y, z that is true at the centres of the cells wanted, a mask
        over the cells, or cell indices.
        """
        cells = _select(where, self.cell_centers, np.arange(self.n_cells), f"region {name!r}", "cell")
        return self._with(regions={**self.regions, str(name): cells})

    def with_periodic(self, a: str | int, b: str | int) -> "Mesh":
        """The mesh with the boundaries `a` and `b` joined. One must be a translate of the other."""
        for name in (a, b):
            if str(name) not in self.boundaries:
                raise unknown_name("boundary", name, self.boundaries)
        first, second = self.boundaries[str(a)], self.boundaries[str(b)]
        both = np.concatenate([first, second])
        if np.isin(both, self._seam_faces).all() and np.array_equal(first, second) and str(a) != str(b):
            return self  # the file had joined them
        if not len(both) or (self.face_cells[both, 1] >= 0).any() or len(np.unique(both)) < len(both):
            raise MeshError(f"Cannot join {a!r} and {b!r}: they must be separate sets of exterior faces.")
        return periodic.joined(self, second, periodic.partners(self, second, first, f"{a!r} and {b!r}"))

    def refined(self, times: int = 1) -> "Mesh":
        """The mesh with every edge halved, `times` over. Names, seams and data carry over."""
        from .refine import refined

        if not isinstance(times, int | np.integer) or times < 0:
            raise InputError(f"A mesh is refined a whole number of times, not {times!r}.")
        arrays.check_size(self.n_cells * 2 ** min(self.dim * int(times), 64))
        mesh = self
        for _ in range(times):
            mesh = refined(mesh)
        return mesh

    def to_fipy(self) -> Any:
        """A FiPy mesh with the same cells, faces and geometry.

        Its `physicalFaces` and `physicalCells` hold a mask for each boundary and region.
        """
        from .fipy_export import to_fipy

        return to_fipy(self)

    def to_skfem(self) -> Any:
        """A scikit-fem mesh with the same names. Wedges, pyramids and mixtures are cut into simplices."""
        from .skfem_bridge import to_skfem

        return to_skfem(self)

    def _locate(self, points: Floats) -> Indices:
        """The cell that holds each of `points` (n, dim), or -1."""
        return self._locator.find(np.reshape(points, (-1, self.dim)))

    def _weights(self, points: Floats, cells: Indices) -> Floats:
        """Weights (n, max k) on `_cell_nodes[cells]` that interpolate at `points`; 0 on the padding."""
        return self._locator.weights(np.reshape(points, (-1, self.dim)), cells)

    def _interpolate(self, nodal: Array, points: Floats, cells: Indices) -> Floats:
        """Nodal data (n_points, ...) at `points` in `cells`: continuous, and exact for linear data."""
        nodes = self._cell_nodes[cells]
        values = np.asarray(nodal)[np.where(nodes < 0, nodes[:, :1], nodes)]
        return np.einsum("nk,nk...->n...", self._weights(points, cells), values)

    def _simplices(self) -> tuple[Floats, Indices, Indices]:
        """Points, positive simplices and their parent cells: a conforming split, our nodes first."""
        from .simplices import simplices

        return simplices(self)

    def _curve_order(self) -> Indices:
        """The cells in the order of a space-filling curve."""
        return self._locator.order

    def _size(self) -> float:
        """The longest side of the bounding box."""
        return max(float(np.ptp(axis)) for axis in self.points.T)

    def _fingerprint(self) -> str:
        """A digest of the nodes, cells, seams and metric. Names do not count."""
        digest = hashlib.sha256(f"{self.points.shape}{self._cell_nodes.shape}{self._radial}".encode())
        for array in (self.points, self._cell_nodes, self._seam_nodes):
            digest.update(array.ravel().data)
        return digest.hexdigest()

    def __repr__(self) -> str:
        groups = f"boundaries {list(self.boundaries)}, regions {list(self.regions)}"
        return f"<Mesh of {self.n_cells} cells in {self.dim}D, {groups}>"

    def __str__(self) -> str:
        return checks.describe(self)


def _indices(members: Any, n: int, what: str, of: str) -> Indices:
    """Indices from indices or from a mask."""
    array = np.asarray(members)
    if array.dtype == bool and array.shape != (n,):
        raise InputError(f"The mask for the {what} has shape {array.shape}, but the mesh has {n} {of}s.")
    return (
        np.flatnonzero(array) if array.dtype == bool else arrays.indices(array, n, what, of).astype(np.intp)
    )


def _select(where: Any, centers: Floats, among: Indices, what: str, of: str) -> Indices:
    """The indices that `where` picks; a function picks out of `among`."""
    if is_function(where):
        values = Function(where, what, centers.shape[1], "xyz").scalar(centers[among])
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"The function for the {what} must return True or False, as x < 0.5 does.")
        where = values != 0
    where = np.asarray(where)
    if where.dtype == bool and where.shape == among.shape:
        where = among[where]
    chosen = np.unique(_indices(where, len(centers), f"{of}s of the {what}", of))
    if not len(chosen):
        raise InputError(
            f"The {what} would be empty: the condition holds at the centre of no {of}. "
            f"Compare coordinates with np.isclose or an inequality."
        )
    return chosen


def _data(data: Mapping[str, Any] | None, n: int, of: str, kept: Indices | slice) -> dict[str, Array]:
    copies = {str(name): np.array(values) for name, values in (data or {}).items()}
    for name, values in copies.items():
        if values.shape[:1] != (n,):
            raise MeshError(f"The {of} data {name!r} has shape {values.shape}, but there are {n} {of}s.")
    return {name: values[kept] for name, values in copies.items()}

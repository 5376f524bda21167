"""Building a mesh's faces and geometry from its nodes and cells."""

from typing import Any

import numpy as np

from .._core import Floats, Indices, MeshError, unknown_name
from . import arrays, checks
from .data import MeshData
from .geometry import cell_geometry, face_geometry
from .locate import Locator
from .shapes import SHAPES, blocks_of, corner_counts, digits, padded
from .topology import find_faces, find_rows

SEAMS = ("refuse", "merge", "keep")
Built = tuple[MeshData, Indices, Indices]


def from_arrays(points: Floats, cells: Any, boundaries: Any, regions: Any, seams: str) -> Built:
    """Build a mesh from checked `points` and the other arguments of `Mesh`, as a user gives them.

    Return what `from_cells` does, with the groups added.
    """
    blocks = arrays.corner_blocks(cells, len(points))
    dim = arrays.top_dimension([SHAPES[name].dim for name, _ in blocks])
    cell_nodes = padded([rows for name, rows in blocks if SHAPES[name].dim == dim])
    mesh, kept, new_number = from_cells(points, cell_nodes, dim, seams)
    faces = {str(name): _faces_of(mesh, name, rows, new_number) for name, rows in (boundaries or {}).items()}
    members = {
        str(name): arrays.member_indices(given, mesh.n_cells, f"cells of {name!r}", "cell")
        for name, given in (regions or {}).items()
    }
    return mesh.with_labels(boundaries=faces, regions=members), kept, new_number


def from_cells(points: Floats, cell_nodes: Indices, dim: int, seams: str) -> Built:
    """Build a mesh without groups from clean arrays, which it takes over and may change.

    Return the mesh, the given nodes that it keeps, and the new number of each given node. A dropped
    node gets the number n_points, which no face has. An extra last entry, -1, maps padding to padding.
    """
    if seams not in SEAMS:
        raise unknown_name("choice of seams", seams, SEAMS)
    kept, new_number = _number_used_nodes(len(points), cell_nodes)
    if len(kept) < len(points):
        points, cell_nodes = points[kept], new_number[cell_nodes]
    if points.shape[1] != dim:
        points = points.take(arrays.spanned_axes(points, dim), axis=1)
    mesh = _connect(points, cell_nodes)
    if seams == "merge":
        faces = mesh.exterior_faces
        twin = arrays.coincident_nodes(points, mesh.face_nodes[faces], mesh.owner_thickness(faces))
        twin = np.append(twin, np.int32(-1))
        survivors, renumber = _number_used_nodes(len(points), twin[cell_nodes])
        mesh = _connect(points[survivors], renumber[twin[cell_nodes]])
        kept, new_number = kept[survivors], renumber[twin[new_number]]
    if seams != "keep":
        checks.check_boundary(mesh)
    new_number[:-1][new_number[:-1] < 0] = len(kept)
    return mesh, kept, new_number


def _number_used_nodes(n_points: int, cell_nodes: Indices) -> tuple[Indices, Indices]:
    """Return the nodes that are corners of cells, and each node's place among them or -1 (n_points + 1,)."""
    used = np.zeros(n_points + 1, bool)
    used[cell_nodes] = True
    used[-1] = False  # the padding
    return np.flatnonzero(used), np.where(used, np.cumsum(used) - 1, -1).astype(np.int32)


def _connect(points: Floats, cell_nodes: Indices) -> MeshData:
    """Orient the cells positively in place, pair their faces, measure both, and refuse faulty ones."""
    dim = points.shape[1]
    volumes, centers, faults = cell_geometry(points, cell_nodes)
    checks.check_cells(points, cell_nodes, faults)
    counts = corner_counts(cell_nodes)
    for shape in (shape for shape in SHAPES.values() if shape.dim == dim):
        if len(negative := np.flatnonzero((volumes < 0) & (counts == shape.corners))):
            cell_nodes[negative, : shape.corners] = cell_nodes[negative][:, digits(shape.mirror)[0]]
    faces = find_faces(cell_nodes, dim, len(points))
    checks.check_faces(points, cell_nodes, faces)
    areas, normals, face_centers = face_geometry(points, faces.nodes, faces.cells, centers)
    checks.check_areas(points, cell_nodes, faces, areas)
    return MeshData(
        dim=dim,
        n_cells=len(volumes),
        points=points,
        cell_centers=centers,
        cell_volumes=np.abs(volumes, out=volumes),
        face_cells=faces.cells,
        face_centers=face_centers,
        face_normals=normals,
        face_areas=areas,
        exterior_faces=np.flatnonzero(faces.cells[:, 1] < 0),
        blocks=blocks_of(cell_nodes, dim),
        cell_nodes=cell_nodes,
        cell_faces=faces.of_cells,
        face_nodes=faces.nodes,
        periodic_faces=np.empty(0, np.intp),
        periodic_shifts=np.empty((0, dim)),
        periodic_nodes=faces.nodes[:0],
        locator=Locator(points, cell_nodes, centers),
    )


def _faces_of(mesh: MeshData, name: Any, rows: Any, new_number: Indices) -> Indices:
    """Return the sorted faces of the boundary `name`, given as `rows` of the user's node numbers."""
    nodes = arrays.indices(rows, len(new_number) - 1, f"faces of {name!r}", least=-1)
    faces = find_rows(mesh.face_nodes, new_number[nodes if nodes.ndim == 2 else nodes.reshape(-1, 1)])
    if (faces < 0).any():
        raise MeshError(
            f"Row {np.argmin(faces)} of the boundary {name!r} is not a face of any cell. "
            f"Give one row of node numbers for each face."
        )
    return np.unique(faces)

"""Joining opposite boundaries into periodic faces."""

import numpy as np

from .._core import Indices, MeshError, format_point, unknown_name
from .data import MeshData
from .geometry import EPS
from .topology import representatives

# Two faces match if they differ by less than this fraction of the cell's thickness and of their area.
# It allows for files that round their coordinates.
_MATCH = 1e-4
_HINT = "Mesh the two sides alike (in Gmsh: Periodic Curve or Periodic Surface); only a shift can join them."


def join_boundaries(mesh: MeshData, a: str | int, b: str | int) -> MeshData:
    """Join the boundaries named `a` and `b`. Return `mesh` itself if its file had joined them."""
    for name in (a, b):
        if str(name) not in mesh.boundaries:
            raise unknown_name("boundary", name, mesh.boundaries)
    first, second = mesh.boundaries[str(a)], mesh.boundaries[str(b)]
    both = np.concatenate([first, second])
    if np.isin(both, mesh.periodic_faces).all() and np.array_equal(first, second) and str(a) != str(b):
        return mesh
    if not len(both) or (mesh.face_cells[both, 1] >= 0).any() or len(np.unique(both)) < len(both):
        raise MeshError(f"Cannot join {a!r} and {b!r}: they must be separate sets of exterior faces.")
    return join_faces(mesh, second, match_faces(mesh, second, first, f"{a!r} and {b!r}"))


def match_faces(mesh: MeshData, a: Indices, b: Indices, what: str) -> Indices:
    """Reorder the faces `b` so that one translation carries each a[i] onto b[i], or refuse `what`."""
    if len(a) != len(b):
        raise MeshError(f"Cannot join {what} as periodic: they have {len(a)} and {len(b)} faces. {_HINT}")
    here, there = mesh.face_centers[a], mesh.face_centers[b]
    moved = here - here.mean(axis=0) + there.mean(axis=0)
    tolerance = _MATCH * mesh.owner_thickness(a) + 64 * EPS * abs(moved).max()
    if (abs(moved - there).max(axis=1) > tolerance).any():
        from scipy.spatial import cKDTree

        b = b[cKDTree(there).query(moved)[1]]
    wrong = abs(moved - mesh.face_centers[b]).max(axis=1) > tolerance
    area_vectors = [mesh.face_areas[faces, None] * mesh.face_normals[faces] for faces in (a, b)]
    wrong |= abs(area_vectors[0] + area_vectors[1]).max(axis=1) > _MATCH * mesh.face_areas[a]
    if wrong.any():
        where = format_point(here[np.argmax(wrong)])
        raise MeshError(f"Cannot join {what} as periodic: the face at {where} has no counterpart. {_HINT}")
    return b


def join_faces(mesh: MeshData, a: Indices, b: Indices, keep_names: bool = False) -> MeshData:
    """Make each exterior face a[i] periodic, and remove its translate b[i].

    The owner of b[i] becomes the neighbour of a[i]. The faces leave their groups, unless `keep_names`
    makes those groups of interior faces.
    """
    shifts = mesh.face_centers[a] - mesh.face_centers[b]
    # Put the nodes of each b[i] in the order of the nodes of a[i].
    a_nodes, b_nodes = mesh.face_nodes[a], mesh.face_nodes[b]
    moved = mesh.points[a_nodes] - shifts[:, None]
    gaps = abs(moved[:, :, None] - mesh.points[b_nodes][:, None]).sum(axis=3)
    nearest = np.where(b_nodes[:, None] >= 0, gaps, np.inf).argmin(axis=2)
    b_nodes = np.where(a_nodes >= 0, np.take_along_axis(b_nodes, nearest, axis=1), -1)

    kept = np.ones(len(mesh.face_areas), bool)
    kept[b] = False
    new_index = np.append(np.cumsum(kept) - 1, -1).astype(np.int32)
    new_index[b] = new_index[a]
    face_cells = mesh.face_cells.copy()
    face_cells[a, 1] = face_cells[b, 0]
    gone = a[:0] if keep_names else np.concatenate([a, b])
    groups = {name: np.unique(new_index[np.setdiff1d(old, gone)]) for name, old in mesh.boundaries.items()}

    face_nodes = mesh.face_nodes[kept]
    periodic = new_index[np.concatenate([mesh.periodic_faces, a])]
    far_nodes = np.concatenate([mesh.periodic_nodes, b_nodes])
    is_node = far_nodes >= 0
    return mesh.with_geometry(
        face_cells=face_cells[kept],
        face_areas=mesh.face_areas[kept],
        face_normals=mesh.face_normals[kept],
        face_centers=mesh.face_centers[kept],
        exterior_faces=np.flatnonzero(face_cells[kept, 1] < 0),
        boundaries={name: faces.astype(np.intp) for name, faces in groups.items() if len(faces)},
        face_nodes=face_nodes,
        cell_faces=new_index[mesh.cell_faces],
        periodic_faces=periodic.astype(np.intp),
        periodic_shifts=np.concatenate([mesh.periodic_shifts, shifts]),
        periodic_nodes=far_nodes,
        node_alias=representatives(len(mesh.points), face_nodes[periodic][is_node], far_nodes[is_node]),
        grid=mesh.grid and mesh.grid.joined_along(shifts),
    )

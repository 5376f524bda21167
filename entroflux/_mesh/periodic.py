"""Joining opposite boundaries into periodic seams."""

from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import MeshError, format_point
from .._core.types import Indices
from .checks import depths
from .geometry import EPS
from .topology import representatives

if TYPE_CHECKING:
    from .mesh import Mesh


def partners(mesh: "Mesh", a: Indices, b: Indices, what: str) -> Indices:
    """The faces `b`, in the order in which one translation carries the faces `a` onto them."""
    advice = (
        "Mesh the two sides alike (in Gmsh: Periodic Curve or Periodic Surface); only a shift can join them."
    )
    if len(a) != len(b):
        raise MeshError(f"Cannot join {what} as periodic: they have {len(a)} and {len(b)} faces. {advice}")
    here, there = mesh.face_centers[a], mesh.face_centers[b]
    moved = here - here.mean(axis=0) + there.mean(axis=0)
    slack = 1e-4 * depths(mesh, a) + 64 * EPS * abs(moved).max()
    if (abs(moved - there).max(axis=1) > slack).any():
        from scipy.spatial import cKDTree

        b = b[cKDTree(there).query(moved)[1]]
    wrong = abs(moved - mesh.face_centers[b]).max(axis=1) > slack
    vectors = [mesh.face_areas[faces, None] * mesh.face_normals[faces] for faces in (a, b)]
    wrong |= abs(vectors[0] + vectors[1]).max(axis=1) > 1e-4 * mesh.face_areas[a]
    if wrong.any():
        raise MeshError(
            f"Cannot join {what} as periodic: the face at {format_point(here[np.argmax(wrong)])} has no "
            f"counterpart. {advice}"
        )
    return b


def joined(mesh: "Mesh", a: Indices, b: Indices, keep_names: bool = False) -> "Mesh":
    """The mesh in which each exterior face a[i] has taken over its translate b[i].

    The faces leave their groups, unless `keep_names` makes those groups of interior faces.
    """
    shifts = mesh.face_centers[a] - mesh.face_centers[b]
    ours, theirs = mesh._face_nodes[a], mesh._face_nodes[b]
    gaps = abs((mesh.points[ours] - shifts[:, None])[:, :, None] - mesh.points[theirs][:, None]).sum(axis=3)
    nearest = np.where(theirs[:, None] >= 0, gaps, np.inf).argmin(axis=2)
    theirs = np.where(ours >= 0, np.take_along_axis(theirs, nearest, axis=1), -1)

    kept = np.ones(len(mesh.face_areas), bool)
    kept[b] = False
    number = np.append(np.cumsum(kept) - 1, -1).astype(np.int32)
    number[b] = number[a]
    face_cells = mesh.face_cells.copy()
    face_cells[a, 1] = face_cells[b, 0]
    gone = a[:0] if keep_names else np.concatenate([a, b])
    groups = {name: np.unique(number[np.setdiff1d(faces, gone)]) for name, faces in mesh.boundaries.items()}

    face_nodes = mesh._face_nodes[kept]
    seams = number[np.concatenate([mesh._seam_faces, a])]
    seam_nodes = np.concatenate([mesh._seam_nodes, theirs])
    real = seam_nodes >= 0
    return mesh._with(
        face_cells=face_cells[kept],
        face_areas=mesh.face_areas[kept],
        face_normals=mesh.face_normals[kept],
        face_centers=mesh.face_centers[kept],
        exterior_faces=np.flatnonzero(face_cells[kept, 1] < 0),
        boundaries={name: faces.astype(np.intp) for name, faces in groups.items() if len(faces)},
        _face_nodes=face_nodes,
        _cell_faces=number[mesh._cell_faces],
        _seam_faces=seams.astype(np.intp),
        _seam_shifts=np.concatenate([mesh._seam_shifts, shifts]),
        _seam_nodes=seam_nodes,
        _node_alias=representatives(len(mesh.points), face_nodes[seams][real], seam_nodes[real]),
        _grid=mesh._grid and mesh._grid.joined_along(shifts),
    )

"""Points of a curved domain that its mesh of flat faces just misses."""

import numpy as np

from .._core.types import Floats, Indices
from .mesh import Mesh

_CORNER = 0.75  # faces at a greater angle, in radians, meet at an edge and stand for no curve
_NEAREST = 16  # faces


def project_onto_boundary(mesh: Mesh, points: Floats) -> Floats:
    """`points` (n, dim), with those between a face and the curve that it stands for moved onto the face.

    Beside a flat boundary there is no such room, so points outside it stay where they are.
    """
    outside = np.flatnonzero(mesh._locate(points) < 0)
    if not len(outside) or not len(mesh.exterior_faces) or mesh.dim == 1:
        return points
    from scipy.spatial import KDTree

    tree, points = KDTree(mesh.face_centers[mesh.exterior_faces]), points.copy()
    ranks = range(1, 1 + min(_NEAREST, tree.n))
    _, found = tree.query(np.clip(points[outside], -1e150, 1e150), ranks)  # or distances overflow
    near = mesh.exterior_faces[found]
    for inward in (0, 0.1):  # over an edge in 3D, a point may be above no face
        for k in range(near.shape[1]):
            faces = near[:, k]
            centers, normals = mesh.face_centers[faces], mesh.face_normals[faces]
            heights = ((points[outside] - centers) * normals).sum(axis=1)
            feet = points[outside] - heights[:, None] * normals
            feet += inward * (centers - feet)
            moved = (heights > 0) & (heights < 2 * _sag(mesh, faces, near))
            moved[moved] = mesh._locate(feet[moved]) == mesh.face_cells[faces[moved], 0]
            points[outside[moved]] = feet[moved]
            outside, near = outside[~moved], near[~moved]
    return points


def _sag(mesh: Mesh, faces: Indices, near: Indices) -> Floats:
    """The height of an arc over a face: radius * angle / 4, by the angles to its neighbours in `near`."""
    nodes = mesh._face_nodes[faces]
    nodes = np.where(nodes < 0, nodes[:, :1], nodes)
    touching = (mesh._face_nodes[near][..., None] == nodes[:, None, None]).any(axis=(2, 3))
    chords = np.linalg.norm(mesh.face_normals[near] - mesh.face_normals[faces, None], axis=2)
    angles = (chords * (touching & (chords < _CORNER))).max(axis=1)
    radii = np.linalg.norm(mesh.points[nodes] - mesh.face_centers[faces, None], axis=2).max(axis=1)
    return radii * angles / 4

"""Projection onto the boundary, for points of a curved domain that its mesh of flat faces just misses."""

import numpy as np

from .._core import Floats, Indices
from .mesh import Mesh
from .shapes import fill_padding

_SHARP_ANGLE = 0.75  # faces at a greater angle, in radians, meet at an edge and stand for no curve
_CANDIDATES = 16  # the nearest exterior faces to try, enough to include the neighbours of the right one


def project_onto_boundary(mesh: Mesh, points: Floats) -> Floats:
    """Return `points` (n, dim), with any in the gap between a face and the true boundary put on the face.

    The gap is estimated from the boundary's curvature. A flat boundary has none, so points outside it stay
    where they are.
    """
    outside = np.flatnonzero(mesh.internal.locate(points) < 0)
    if not len(outside) or not len(mesh.exterior_faces) or mesh.dim == 1:
        return points
    from scipy.spatial import KDTree

    points = points.copy()
    tree = KDTree(mesh.face_centers[mesh.exterior_faces])
    ranks = range(1, 1 + min(_CANDIDATES, tree.n))
    _, found = tree.query(np.clip(points[outside], -1e150, 1e150), ranks)  # or distances overflow
    near = mesh.exterior_faces[found]
    # Over an edge in 3D a point may be above no face, so a second pass pulls its foot towards the centre.
    for inward in (0, 0.1):
        for k in range(near.shape[1]):
            faces = near[:, k]
            centers, normals = mesh.face_centers[faces], mesh.face_normals[faces]
            heights = ((points[outside] - centers) * normals).sum(axis=1)
            feet = points[outside] - heights[:, None] * normals
            feet += inward * (centers - feet)
            moved = (heights > 0) & (heights < 2 * _sagitta(mesh, faces, near))
            moved[moved] = mesh.internal.locate(feet[moved]) == mesh.face_cells[faces[moved], 0]
            points[outside[moved]] = feet[moved]
            outside, near = outside[~moved], near[~moved]
    return points


def _sagitta(mesh: Mesh, faces: Indices, near: Indices) -> Floats:
    """Estimate how far the true boundary rises above each of `faces`, as radius * angle / 4.

    The radius is the face's own. The angle is the largest to a face of `near` that touches it smoothly.
    """
    nodes = fill_padding(mesh.internal.face_nodes[faces])
    touching = (mesh.internal.face_nodes[near][..., None] == nodes[:, None, None]).any(axis=(2, 3))
    chords = np.linalg.norm(mesh.face_normals[near] - mesh.face_normals[faces, None], axis=2)
    angles = (chords * (touching & (chords < _SHARP_ANGLE))).max(axis=1)
    radii = np.linalg.norm(mesh.points[nodes] - mesh.face_centers[faces, None], axis=2).max(axis=1)
    return radii * angles / 4

"""Diffusive fluxes on strongly skewed simplices, by the multipoint flux approximation (the O-method).

The diamond scheme loses its accuracy, then its stability, as triangles or tetrahedra are flattened. Here
each face is cut into one subface for each of its nodes. In the corner of a cell at a node, the flux
densities v through the subfaces there fix the gradient: -k grad u = N^-1 v, with their normals in N. That
gives u at a point of each subface, where it must agree with the other cell's. So the subfaces around each
node make a small linear system.

On simplices, with those points at 1 / (dim + 1) of the way from the face's centre to the node, this is the
multipoint flux mixed finite element method. Its matrix is symmetric and positive definite on any mesh.
"""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..._core import Array, Floats, Indices
from ..._mesh.mesh import Mesh
from .nodes import node_alias
from .normal_differences import NormalDifferences

# The skewness of a face is the tangent of the angle between its normal and the line between the centres.
# Meshers' output stays below these, at its worst face and on average, and there the diamond scheme is
# the more accurate.
_WORST_SKEWNESS, _MEAN_SKEWNESS = 5.7, 0.83


def needs_multipoint(mesh: Mesh) -> bool:
    """Tell whether the mesh has simplices too skewed for the diamond scheme, and suits this one."""
    skewness = face_skewness(mesh, (mesh.internal.cell_nodes >= 0).sum(axis=1) == mesh.dim + 1)
    is_skewed = skewness.max() > _WORST_SKEWNESS or skewness.mean() > _MEAN_SKEWNESS
    return bool(is_skewed) and _corners(mesh) is not None


def face_skewness(mesh: Mesh, cells: Array) -> Floats:
    """Return the skewness of the interior faces of the marked `cells`, or one zero if there are none."""
    faces = np.flatnonzero((mesh.face_cells[:, 1] >= 0) & cells[mesh.face_cells].any(axis=1))
    if mesh.dim == 1 or not len(faces):
        return np.zeros(1)
    between = _offsets(mesh, faces, 0) - _offsets(mesh, faces, 1)
    along = np.einsum("ij,ij->i", between, mesh.face_normals[faces])
    return np.sqrt(np.abs((between**2).sum(axis=1) / along**2 - 1))


def _offsets(mesh: Mesh, faces: Indices, side: Any) -> Floats:
    """Return the vectors to the centres of `faces` from those of their cells on `side`."""
    shifts = np.zeros(mesh.face_centers.shape)
    shifts[mesh.internal.periodic_faces] = mesh.internal.periodic_shifts
    centers = mesh.cell_centers[mesh.face_cells[faces, side]]
    return mesh.face_centers[faces] - centers - np.reshape(side, (-1, 1)) * shifts[faces]


def _corners(mesh: Mesh) -> tuple[Indices, Indices, Indices] | None:
    """Return the face, its side and its corner for the subfaces in each corner of a cell, as (corners, dim).

    Return None if some corner has more faces than dimensions, as the top of a pyramid has.
    """
    nodes = mesh.internal.face_nodes
    face, side, corner = np.nonzero((mesh.face_cells >= 0)[:, :, None] & (nodes >= 0)[:, None, :])
    key = (
        mesh.face_cells[face, side].astype(np.int64) * len(mesh.points)
        + node_alias(mesh)[nodes[face, corner]]
    )
    order = np.argsort(key, kind="stable")
    if (np.unique(key, return_counts=True)[1] != mesh.dim).any():
        return None
    return (
        face[order].reshape(-1, mesh.dim),
        side[order].reshape(-1, mesh.dim),
        corner[order].reshape(-1, mesh.dim),
    )


class MultipointDifferences(NormalDifferences):
    """The multipoint flux through each face, divided by that face's two-point conductance.

    Parameters
    ----------
    k : the diffusivity by cell. Another one may multiply the result, face by face.
    alpha : by exterior face: infinite for a Dirichlet condition, Robin's alpha, or 0 where the flux is given.
    """

    def __init__(self, mesh: Mesh, k: Floats, alpha: Floats) -> None:
        super().__init__(mesh)
        k = np.maximum(k, 1e-12 * k.max()) if k.max() > 0 else np.ones(len(k))
        nodes, outer = mesh.internal.face_nodes, mesh.exterior_faces
        self._outer, self._is_given = outer, alpha == 0
        is_simplex = np.append((mesh.internal.cell_nodes >= 0).sum(axis=1) == mesh.dim + 1, False)
        self._towards_node: Any = is_simplex[mesh.face_cells].any(axis=1) / (mesh.dim + 1)
        film, is_free = np.zeros(len(nodes)), np.ones(len(nodes), bool)
        film[outer], is_free[outer] = 1 / np.where(self._is_given, np.inf, alpha), ~self._is_given

        face, corner = np.nonzero(nodes >= 0)
        system = diags_array(1.0 * is_free[face]) @ self._resistances(k)
        inverse = _invert_blocks(
            system + diags_array(np.where(is_free, film, 1.0)[face]), node_alias(mesh)[nodes[face, corner]]
        )
        # Sum the subfaces of each face, and divide by its conductance per unit area.
        resistance = (
            self.depths[0] / k[mesh.face_cells[:, 0]] + self.depths[1] / k[mesh.face_cells[:, 1]] + film
        )
        self._resistance = resistance
        weights = (is_free * resistance / (nodes >= 0).sum(axis=1))[face]
        self._by_subface = csr_array((weights, (face, np.arange(len(face))))) @ inverse
        self._is_outer_subface, self._outer_corners = mesh.face_cells[face, 1] < 0, nodes[outer] >= 0
        jumps = diags_array(1.0 * is_free[face]) @ self.jump[face]
        self.matrix = (self._by_subface @ jumps + diags_array(1.0 * ~is_free) @ self.jump).tocsr()
        self.skewness, self.skewed = np.maximum(abs(self.matrix).sum(axis=1) - 2, 0.0), True

    def _resistances(self, k: Floats) -> Any:
        """Return the sparse matrix that takes the flux densities on the subfaces to their u_K - u_L."""
        mesh, nodes = self.mesh, self.mesh.internal.face_nodes
        found = _corners(mesh)
        assert found is not None
        face, side, corner = found
        to_node = mesh.points[nodes[face, corner]] - mesh.face_centers[face]
        offsets = _offsets(mesh, face.ravel(), side.ravel()).reshape(to_node.shape)
        offsets += self._towards_node[face, None] * to_node
        scale = (1 - 2 * side) / k[mesh.face_cells[face, side]]
        local = scale[..., None] * offsets @ np.linalg.pinv(mesh.face_normals[face])
        subface = (np.cumsum(nodes >= 0).reshape(nodes.shape) - 1)[face, corner]
        rows, columns = np.broadcast_arrays(subface[:, :, None], subface[:, None, :])
        return csr_array((local.ravel(), (rows.ravel(), columns.ravel())))

    def __call__(self, u: Floats) -> Floats:
        return self.matrix @ u

    def offset(self, ambient: Floats, corners: Floats) -> Floats:
        """Return the boundary values' part of the differences.

        `ambient` and `corners` hold the value outside each exterior face, at its centre and its corners.
        """
        values = ambient[:, None] + self._towards_node[self._outer, None] * (corners - ambient[:, None])
        return self._from_boundary(-values * ~self._is_given[:, None])

    def induced(self, given: Floats) -> Floats:
        """Return the flux that the `given` flux out of the exterior faces draws through the other faces."""
        areas = self.mesh.face_areas
        density = given / np.where(areas > 0, areas, 1.0)[self._outer]
        return self._from_boundary(density[:, None] * self._outer_corners) * areas / self._resistance

    def _from_boundary(self, right: Floats) -> Floats:
        """Return the differences for the right sides (exterior faces, corners) of the boundary subfaces."""
        by_subface = np.zeros(len(self._is_outer_subface))
        by_subface[self._is_outer_subface] = right[self._outer_corners]
        return self._by_subface @ by_subface


def _invert_blocks(matrix: Any, block: Indices) -> Any:
    """Invert a sparse matrix whose unknowns are coupled only within each `block`."""
    order, sizes = np.argsort(block, kind="stable"), np.bincount(block)
    starts, entries = np.cumsum(sizes) - sizes, matrix.tocoo()
    position = np.empty(len(block), int)
    position[order] = np.arange(len(block)) - starts[block[order]]
    parts = []
    for size in np.unique(sizes[sizes > 0]):
        blocks = np.flatnonzero(sizes == size)
        here = sizes[block[entries.row]] == size
        row, column = entries.row[here], entries.col[here]
        dense = np.zeros((len(blocks), size, size))
        dense[np.searchsorted(blocks, block[row]), position[row], position[column]] = entries.data[here]
        members = order[starts[blocks, None] + np.arange(size)]
        parts.append(
            [
                a.ravel()
                for a in np.broadcast_arrays(np.linalg.inv(dense), members[:, :, None], members[:, None, :])
            ]
        )
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    return csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), matrix.shape)

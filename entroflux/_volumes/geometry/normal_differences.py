"""The difference of u across each face along its normal: the diamond scheme (Coudière, Vila, Villedieu 1999).

        K o              With d = x_L - x_K, and d_t its part that lies in the face,
           \\ d
      *-----\\-----*          difference = u_K - u_L + d_t . grad u,
             o L
                         where the gradient along the face comes from the values at its nodes (*).

The flux out of K is a conductance times the difference. On the boundary, L is the centre of the face.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from ..._core import Array, Floats, Indices
from ..._mesh.mesh import Mesh
from .nodes import fit_nodes, node_alias, node_weights

_MAX_MATERIALS = 16  # a diffusivity with more values is taken to be smooth
_MAX_WEIGHT = 6.0  # the sum of |weights| with which a node may be extrapolated
_ROUND_OFF = 1e-9  # lengths and diffusivities that differ by a smaller share count as equal
_MIN_DEPTH = 1e-6  # share of the distance across a face that each side keeps, so that it has a resistance
_NO_SKEW = 1e-10  # a smaller tangential weight is round-off in an orthogonal mesh


def incidence(mesh: Mesh) -> Any:
    """Return the sparse (faces, cells) matrix of u_K - u_L. Its transpose sums what leaves each cell."""
    face, side = np.nonzero(mesh.face_cells >= 0)
    entries = 1.0 - 2 * side, (face.astype(np.int32), mesh.face_cells[face, side])
    return csr_array(entries, (len(mesh.face_cells), mesh.n_cells))


class NormalDifferences:
    """The linear map from the cell values u to the normal difference on each face.

    Parameters
    ----------
    pinned : the faces whose nodes take Dirichlet data. `from_dirichlet` gives the part that is due to those.
    materials : the diffusivity by cell, so that no node value is fitted across a jump of it.

    Attributes
    ----------
    jump, net : the sparse matrix of u_K - u_L, and its transpose, which sums what leaves each cell.
    depths : the distances of x_K and of x_L from each face, along the normal.
    lean : each face's sum of |weights| in the tangential term. It is zero where d is along the normal.
    skewed : whether any face has a tangential term.
    """

    def __init__(self, mesh: Mesh, pinned: Indices | None = None, materials: Floats | None = None) -> None:
        self.mesh = mesh
        self.jump = incidence(mesh)
        self.divergence = self.jump.T.tocsr()
        owner, neighbour = mesh.face_cells.T
        beyond = np.where(neighbour[:, None] < 0, mesh.face_centers, mesh.cell_centers[neighbour])
        beyond[mesh.internal.periodic_faces] += mesh.internal.periodic_shifts
        d = beyond - mesh.cell_centers[owner]
        length, across = np.linalg.norm(d, axis=1), _dot(d, mesh.face_normals)
        # The centre of a non-convex cell may lie outside it.
        across = np.where(across > _ROUND_OFF * length, across, length)
        near = _dot(mesh.face_centers - mesh.cell_centers[owner], mesh.face_normals)
        near = np.where(neighbour < 0, across, np.clip(near, _MIN_DEPTH * across, (1 - _MIN_DEPTH) * across))
        self.depths = near, across - near

        self._weights = _corner_weights(mesh, d)
        self.skewness = np.abs(self._weights).sum(axis=1)
        self.skewed = bool(self.skewness.any())
        if self.skewed:
            nodes = node_alias(mesh)[mesh.internal.face_nodes]
            face, corner = np.nonzero(self._weights)
            entries = self._weights[face, corner], (face.astype(np.int32), nodes[face, corner])
            self._tangential = csr_array(entries, (len(d), len(mesh.points)))
            self._pinned = np.empty(0, int) if pinned is None else pinned
            self._is_corner = mesh.internal.face_nodes[self._pinned] >= 0
            self._pinned_nodes = nodes[self._pinned][self._is_corner]
            self._faces_at_node = np.bincount(self._pinned_nodes, minlength=len(mesh.points))
            self._to_nodes = diags_array(1.0 * (self._faces_at_node == 0)) @ _to_nodes(mesh, materials)

    def __call__(self, u: Floats) -> Floats:
        """Return the differences (faces,) for u (cells,), or (m, faces) for u (m, cells)."""
        difference = self.jump @ u.T
        if self.skewed:
            difference += self._tangential @ (self._to_nodes @ u.T)
        return difference.T

    @cached_property
    def matrix(self) -> Any:
        """Return the same map as one sparse matrix (faces, cells)."""
        return self.jump + self._tangential @ self._to_nodes if self.skewed else self.jump

    def from_dirichlet(self, values: Floats) -> Floats:
        """Return the differences due to data (pinned faces, corners). A node takes its faces' mean."""
        sums = np.bincount(self._pinned_nodes, values[self._is_corner], len(self._faces_at_node))
        difference = self._tangential @ (sums / np.maximum(self._faces_at_node, 1))
        difference[self._pinned] = (self._weights[self._pinned] * values).sum(axis=1)
        return difference

    def conductance(self, behind: Floats, ahead: Floats) -> Floats:
        """Return area / (depth_K / k_K + depth_L / k_L), for the diffusivities on the sides of each face."""
        with np.errstate(all="ignore"):
            resistance = self.depths[0] / behind + np.where(self.depths[1] > 0, self.depths[1] / ahead, 0.0)
            return self.mesh.face_areas / resistance

    def system(self, k: Floats, fixed: Array, values: Floats, inflow: Floats) -> tuple[Any, Floats]:
        """Return (A, b) such that b - A u is the integral of div(k grad u) over each cell.

        All arguments are by face. u = `values` on the exterior faces where `fixed` is set, and
        k du/dn = `inflow` on the other exterior faces.
        """
        exterior = self.mesh.face_cells[:, 1] < 0
        conductance = self.conductance(k, k) * (fixed | ~exterior)
        given = np.where(fixed, conductance * values, self.mesh.face_areas * inflow)
        return self.divergence @ (diags_array(conductance) @ self.matrix), self.divergence @ np.where(
            exterior, given, 0.0
        )


def _dot(a: Floats, b: Floats) -> Floats:
    """Return the dot product of each row of a with that of b."""
    return np.einsum("ij,ij->i", a, b)


def _corner_weights(mesh: Mesh, d: Floats) -> Floats:
    """Return the weights (faces, corners) that take node values to d_t . grad u."""
    nodes, weights = mesh.internal.face_nodes, np.zeros((len(d), mesh.internal.face_nodes.shape[1]))
    if mesh.dim == 1:
        return weights
    shares: list[Any]  # from which corner, to which, and how much
    if mesh.dim == 2:
        edge = mesh.points[nodes[:, 1]] - mesh.points[nodes[:, 0]]
        shares = [(0, 1, _dot(d, edge) / _dot(edge, edge))]
    else:  # both diagonals are at right angles to the normal, even if the face is warped
        last = np.where(nodes[:, -1] < 0, 2, nodes.shape[1] - 1)
        a = mesh.points[nodes[:, 2]] - mesh.points[nodes[:, 0]]
        b = mesh.points[nodes[np.arange(len(d)), last]] - mesh.points[nodes[:, 1]]
        normal = np.cross(a, b)
        normal /= _dot(normal, normal)[:, None]
        shares = [(0, 2, _dot(np.cross(d, b), normal)), (1, last, _dot(np.cross(a, d), normal))]
    for start, end, share in shares:
        share[np.abs(share) < _NO_SKEW] = 0.0
        weights[:, start] -= share
        weights[np.arange(len(d)), end] += share
    return weights


def _to_nodes(mesh: Mesh, materials: Floats | None) -> Any:
    """Return the sparse map from cells to nodes. Between materials, a node follows the best conductor."""

    def as_matrix(starts: Indices, cells: Indices, weights: Floats) -> Any:
        return csr_array((weights, cells, starts.astype(np.int32)), (len(mesh.points), mesh.n_cells))

    nodal = as_matrix(*node_weights(mesh)[:3])
    values = np.unique(() if materials is None else materials)
    levels = values[np.diff(values, prepend=-np.inf) > _ROUND_OFF * values]  # the lowest of each material
    if materials is None or not 1 < len(levels) <= _MAX_MATERIALS:
        return nodal
    alias, reach = node_alias(mesh), abs(nodal)
    for k in range(len(levels)):  # the better conductors come later, and overwrite
        inside = np.searchsorted(levels, materials, side="right") == k + 1
        mixed = np.append(reach @ (1.0 * ~inside) > 0, False)
        cell_nodes = np.where(inside[:, None], mesh.internal.cell_nodes, np.int32(-1))
        cell_nodes.flags.writeable = mesh.internal.cell_nodes.flags.writeable  # so that it is compiled once
        own = as_matrix(*fit_nodes(mesh.points, mesh.cell_centers, cell_nodes, alias, mixed)[:3])
        size = abs(own).sum(axis=1)
        # A layer that is one cell thick holds no plane.
        miss = np.linalg.norm(own @ mesh.cell_centers - mesh.points, axis=1)
        exact = miss <= _ROUND_OFF * np.abs(mesh.points).max()
        take = (
            mixed[:-1] & (size > 0) & (size < _MAX_WEIGHT) & (exact | (len(mesh.internal.periodic_faces) > 0))
        )
        nodal = diags_array(1.0 * take) @ own + diags_array(1.0 * ~take) @ nodal
    return nodal

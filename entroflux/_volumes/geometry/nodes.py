"""Values at the nodes, from a least-squares plane through the cells around each.

The value at node x is the a that minimises sum_c (a + b . (x_c - x) - u_c)^2 / |x_c - x|^2.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array, Floats, Indices
from ..._core.jit import kernel
from ..._mesh.mesh import Mesh
from .fit import add_second_moment, orthonormalise

_NO_DIRECTION = 1e-20  # (component / distance)^2 of an offset: less is round-off, and spans no direction


class NodeWeights(NamedTuple):
    """The sparse map from cells to nodes, which is exact for linear u.

    Node k is the sum of weights * u[cells] from starts[k] to starts[k + 1]. Of nodes that periodicity joins,
    only the representative has any cells.
    """

    starts: Indices
    cells: Indices
    weights: Floats
    moments: Floats  # (nodes, dim, dim): what the weights give for (x - node)(x - node)^T


def node_weights(mesh: Mesh) -> NodeWeights:
    """Return the weights of all nodes of the mesh."""
    alias = node_alias(mesh)
    outer = np.zeros(len(alias) + 1, bool)
    outer[np.append(alias, -1)[mesh.internal.face_nodes[mesh.exterior_faces]]] = True
    return NodeWeights(*fit_nodes(mesh.points, mesh.cell_centers, mesh.internal.cell_nodes, alias, outer))


def node_alias(mesh: Mesh) -> Indices:
    """Return the representative of each node: itself, or one for all nodes that periodicity joins."""
    alias = mesh.internal.node_alias
    return np.arange(len(mesh.points), dtype=np.int32) if alias is None else alias.astype(np.int32)


@kernel
def fit_nodes(
    points: Floats, centers: Floats, cell_nodes: Indices, alias: Indices, one_sided: Array
) -> tuple[Indices, Indices, Floats, Floats]:
    """Return the fields of `NodeWeights`. Nodes marked `one_sided`, as on a boundary, take a wider patch."""
    dim, width = points.shape[1], cell_nodes.shape[1]
    # Sort the corners by node: node k has corners[first[k] : first[k + 1]], each as cell * width + corner.
    first = np.zeros(len(alias) + 2, np.int64)
    for node in cell_nodes.ravel():
        if node >= 0:
            first[alias[node] + 2] += 1
    most = 0
    for k in range(2, len(first)):
        most = max(most, first[k])
        first[k] += first[k - 1]
    corners = np.empty(first[-1], np.uint32)
    for k, node in enumerate(cell_nodes.ravel()):
        if node >= 0:
            corners[first[alias[node] + 1]] = k
            first[alias[node] + 1] += 1

    # Allocate for the largest patch of cells, with one more column for the node itself.
    size = min(most * most * width, len(cell_nodes) + most) + 1
    basis, weight, patch = np.empty((dim + 1, size)), np.empty(size), np.empty(size, np.int32)
    offsets, moments = np.empty((dim, size)), np.zeros((len(alias), dim, dim))
    starts, seen = np.zeros(len(alias) + 1, np.int64), np.full(len(cell_nodes), -1, np.int32)
    cells, weights = np.empty(len(corners) * 5 // 4 + size, np.int32), np.empty(len(corners) * 5 // 4 + size)
    for node in np.arange(len(alias)):
        # Collect the n cells of the patch, and their offsets from the node.
        n = np.int64(0)
        for corner in corners[first[node] : first[node + 1]]:
            c = corner // width
            patch[n], seen[c] = c, node
            for d in range(dim):
                offsets[d, n] = centers[c, d] - points[cell_nodes[c, corner % width], d]
            n += 1
        # Cells on one side only would extrapolate wildly, so take their neighbours too. Offsets are
        # added up through the shared node `via`, which carries them across periodic seams.
        for s in range(n if one_sided[node] or n <= dim else 0):
            for via in cell_nodes[patch[s]]:
                for corner in corners[first[alias[via]] : first[alias[via] + 1]]:
                    c = corner // width
                    if via >= 0 and seen[c] != node:
                        patch[n], seen[c] = c, node
                        for d in range(dim):
                            to_via = offsets[d, s] + points[via, d] - centers[patch[s], d]
                            offsets[d, n] = to_via + centers[c, d] - points[cell_nodes[c, corner % width], d]
                        n += 1

        # Fit a plane, with weights of 1 / distance^2. The target in column n is the node.
        for s in range(n):
            squared_distance = 0.0
            for d in range(dim):
                basis[d + 1, s] = offsets[d, s]
                squared_distance += offsets[d, s] ** 2
            basis[0, s], weight[s] = 1.0, 1 / squared_distance
        for row in range(dim + 1):
            basis[row, n] = row == 0
            for s in range(n if row else 0):
                basis[row, s] *= basis[row, s] ** 2 * weight[s] > _NO_DIRECTION
        orthonormalise(basis, weight, n, n + 1)

        # Append the node's weights, and sum their second moment.
        at = starts[node]
        if at + n > len(cells):
            cells, weights = np.concatenate((cells, cells)), np.concatenate((weights, weights))
        for s in range(n):
            c = patch[s]
            cells[at + s], weights[at + s] = c, 0.0
            for row in range(dim + 1):
                weights[at + s] += weight[s] * basis[row, s] * basis[row, n]
            add_second_moment(points, cell_nodes[c], centers[c], dim == 3, weights[at + s], moments[node])
            for a in range(dim):
                for b in range(dim):
                    moments[node, a, b] += weights[at + s] * offsets[a, s] * offsets[b, s]
        starts[node + 1] = at + n
    return starts, cells[: starts[-1]], weights[: starts[-1]], moments

"""Values at the nodes, from a least-squares plane through the cells around each."""

from typing import NamedTuple

import numpy as np

from ..._core.jit import kernel
from ..._core.types import Array, Floats, Indices
from ..._mesh.mesh import Mesh
from .fit import add_second_moment, orthonormalise


class NodeWeights(NamedTuple):
    """Node k is the sum of weights * u[cells] from starts[k] to starts[k + 1], exact for linear u.

    Of nodes that periodicity joins, only the representative has any cells.
    """

    starts: Indices
    cells: Indices
    weights: Floats
    moments: Floats  # (nodes, dim, dim): what the weights give for (x - node)(x - node)^T


def node_weights(mesh: Mesh) -> NodeWeights:
    alias = node_alias(mesh)
    outer = np.zeros(len(alias) + 1, bool)
    outer[np.append(alias, -1)[mesh.internal.face_nodes[mesh.exterior_faces]]] = True
    return NodeWeights(*fit_nodes(mesh.points, mesh.cell_centers, mesh.internal.cell_nodes, alias, outer))


def node_alias(mesh: Mesh) -> Indices:
    """The representative of each node."""
    alias = mesh.internal.node_alias
    return np.arange(len(mesh.points), dtype=np.int32) if alias is None else alias.astype(np.int32)


@kernel
def fit_nodes(
    points: Floats, centers: Floats, cell_nodes: Indices, alias: Indices, outer: Array
) -> tuple[Indices, Indices, Floats, Floats]:
    """The fields of `NodeWeights`. Nodes marked `outer` have cells on one side only."""
    dim, width = points.shape[1], cell_nodes.shape[1]
    first = np.zeros(len(alias) + 2, np.int64)
    for node in cell_nodes.ravel():
        if node >= 0:
            first[alias[node] + 2] += 1
    most = 0
    for k in range(2, len(first)):
        most, first[k] = max(most, first[k]), first[k] + first[k - 1]
    around = np.empty(first[-1], np.uint32)  # cell * width + corner
    for k, node in enumerate(cell_nodes.ravel()):
        if node >= 0:
            around[first[alias[node] + 1]] = k
            first[alias[node] + 1] += 1

    room = min(most * most * width, len(cell_nodes) + most) + 1
    basis, weight, ring = np.empty((dim + 1, room)), np.empty(room), np.empty(room, np.int32)
    offsets, moments = np.empty((dim, room)), np.zeros((len(alias), dim, dim))
    starts, seen = np.zeros(len(alias) + 1, np.int64), np.full(len(cell_nodes), -1, np.int32)
    cells, weights = np.empty(len(around) * 5 // 4 + room, np.int32), np.empty(len(around) * 5 // 4 + room)
    for node in np.arange(len(alias)):
        n = np.int64(0)
        for corner in around[first[node] : first[node + 1]]:
            c = corner // width
            ring[n], seen[c] = c, node
            for d in range(dim):
                basis[d + 1, n] = centers[c, d] - points[cell_nodes[c, corner % width], d]
            n += 1
        # Cells on one side only would extrapolate wildly, so take their neighbours too.
        for s in range(n if outer[node] or n <= dim else 0):
            for via in cell_nodes[ring[s]]:
                for corner in around[first[alias[via]] : first[alias[via] + 1]]:
                    c = corner // width
                    if via >= 0 and seen[c] != node:
                        ring[n], seen[c] = c, node
                        for d in range(dim):
                            to_via = basis[d + 1, s] + points[via, d] - centers[ring[s], d]
                            basis[d + 1, n] = (
                                to_via + centers[c, d] - points[cell_nodes[c, corner % width], d]
                            )
                        n += 1
        for s in range(n):
            distance = 0.0
            for d in range(dim):
                offsets[d, s] = basis[d + 1, s]
                distance += offsets[d, s] ** 2
            basis[0, s], weight[s] = 1.0, 1 / distance
        for row in range(dim + 1):
            basis[row, n] = row == 0
            for s in range(n if row else 0):  # round-off must not pass for a direction
                basis[row, s] *= basis[row, s] ** 2 * weight[s] > 1e-20
        orthonormalise(basis, weight, n, n + 1)
        at = starts[node]
        if at + n > len(cells):
            cells, weights = np.concatenate((cells, cells)), np.concatenate((weights, weights))
        for s in range(n):
            cells[at + s], weights[at + s] = ring[s], 0.0
            for row in range(dim + 1):
                weights[at + s] += weight[s] * basis[row, s] * basis[row, n]
            add_second_moment(
                points, cell_nodes[ring[s]], centers[ring[s]], dim == 3, weights[at + s], moments[node]
            )
            for a in range(dim):
                for b in range(dim):
                    moments[node, a, b] += weights[at + s] * offsets[a, s] * offsets[b, s]
        starts[node + 1] = at + n
    return starts, cells[: starts[-1]], weights[: starts[-1]], moments

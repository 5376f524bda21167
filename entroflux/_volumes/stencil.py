"""Linear reconstruction in two moves: from cells to nodes, and from nodes to the faces of a cell.

Both are least-squares planes, so linear data come out exact on any cell. Going by the nodes brings
in every cell that shares a vertex, which the face neighbours alone lack for stability on tetrahedra.
"""

from typing import NamedTuple

import numpy as np

from .._core.jit import kernel
from .._core.types import Array, Floats, Indices
from .._mesh.mesh import Mesh
from .layout import BLOCK, Blocks, Layout, listed_face


class Stencil(NamedTuple):
    """Weights are in single precision: they only ever multiply differences of u."""

    starts: Indices  # node k is the sum of weights * u[cells] from starts[k] to starts[k + 1]
    cells: Indices
    weights: Array
    corners: Indices  # (block, corner, cell): the nodes of each cell
    increments: Array  # (block, side, corner, cell): from node values to u(face) - u(centre)
    fineness: Array  # (h / L)^(1/2) for each cell, with L the size of the domain


def node_weights(mesh: Mesh) -> tuple[Indices, Indices, Floats]:
    """The sparse rows (starts, cells, weights) that take cell values to node values.

    Of nodes that periodicity joins, only the representative has a row.
    """
    alias = _alias(mesh)
    outer = np.zeros(len(alias) + 1, bool)
    outer[np.append(alias, -1)[mesh._face_nodes[mesh.exterior_faces]]] = True
    return _node_weights(mesh.points, mesh.cell_centers, mesh._cell_nodes, alias, outer)


def _alias(mesh: Mesh) -> Indices:
    alias = mesh._node_alias
    return np.arange(len(mesh.points), dtype=np.int32) if alias is None else alias.astype(np.int32)


def build_stencil(layout: Layout) -> Stencil:
    """The stencil in the layout's order. Nodes are numbered as the cells first meet them."""
    mesh = layout.mesh
    shifts = np.zeros((len(mesh.face_cells) if len(mesh._seam_faces) else 0, mesh.dim))
    shifts[mesh._seam_faces] = mesh._seam_shifts
    geometry = mesh.points, mesh.cell_centers, mesh.face_centers, shifts
    nodes, corners, increments = _increments(
        layout.blocks, layout.cells, layout.faces, mesh._cell_nodes, _alias(mesh), *geometry
    )
    starts, cells, weights = node_weights(mesh)
    size = np.ptp(mesh.points, axis=0).max()
    areas = mesh.face_areas[layout.faces]
    widths = 2 * mesh.dim * mesh.cell_volumes[layout.cells] / layout.total(areas, areas)
    fineness = np.sqrt(widths / size).astype(np.float32)
    return Stencil(*_renumber(starts, cells, weights, nodes, layout.rank), corners, increments, fineness)


@kernel
def _fit(basis: Floats, weight: Floats, n: int, end: int) -> None:
    """Make the rows 1, x, y, z of `basis` orthonormal over the weighted samples in columns < n.

    Columns from n to `end` are targets and follow along. A row that adds nothing new becomes zero.
    The plane's value at target t is then the sum of weight[s] basis[:, s] . basis[:, t] u[s].
    """
    for row in range(len(basis)):
        before = _dot(basis, weight, n, row, row)
        for earlier in range(row):
            overlap = _dot(basis, weight, n, row, earlier)
            for s in range(end):
                basis[row, s] -= overlap * basis[earlier, s]
        after = _dot(basis, weight, n, row, row)
        scale = 1 / np.sqrt(after) if after > 1e-16 * before else 0.0
        for s in range(end):
            basis[row, s] *= scale


@kernel(forceinline=True)
def _dot(basis: Floats, weight: Floats, n: int, a: int, b: int) -> float:
    total = 0.0
    for s in range(n):
        total += weight[s] * basis[a, s] * basis[b, s]
    return total


@kernel
def _node_weights(
    points: Floats, centers: Floats, cell_nodes: Indices, alias: Indices, outer: Array
) -> tuple[Indices, Indices, Floats]:
    dim, width = points.shape[1], cell_nodes.shape[1]
    first = np.zeros(len(alias) + 2, np.int64)
    for node in cell_nodes.ravel():
        if node >= 0:
            first[alias[node] + 2] += 1
    most = 0
    for k in range(2, len(first)):
        most, first[k] = max(most, first[k]), first[k] + first[k - 1]
    around = np.empty(first[-1], np.uint32)  # cell * width + corner
    for c in range(len(cell_nodes)):
        for k in range(width):
            if cell_nodes[c, k] >= 0:
                around[first[alias[cell_nodes[c, k]] + 1]] = c * width + k
                first[alias[cell_nodes[c, k]] + 1] += 1

    room = min(most * most * width, len(cell_nodes) + most) + 1
    basis, weight, ring = np.empty((dim + 1, room)), np.empty(room), np.empty(room, np.int32)
    starts, seen = np.zeros(len(alias) + 1, np.int64), np.full(len(cell_nodes), -1, np.int32)
    cells, weights = np.empty(len(around) * 5 // 4 + room, np.int32), np.empty(len(around) * 5 // 4 + room)
    for node in range(len(alias)):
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
                distance += basis[d + 1, s] ** 2
            basis[0, s], weight[s] = 1.0, 1 / distance
        for row in range(dim + 1):
            basis[row, n] = row == 0
            for s in range(n if row else 0):  # round-off must not pass for a direction
                basis[row, s] *= basis[row, s] ** 2 * weight[s] > 1e-20
        _fit(basis, weight, n, n + 1)
        at = starts[node]
        if at + n > len(cells):
            cells, weights = np.concatenate((cells, cells)), np.concatenate((weights, weights))
        for s in range(n):
            cells[at + s], weights[at + s] = ring[s], 0.0
            for row in range(dim + 1):
                weights[at + s] += weight[s] * basis[row, s] * basis[row, n]
        starts[node + 1] = at + n
    return starts, cells[: starts[-1]], weights[: starts[-1]]


@kernel
def _increments(
    blocks: Blocks,
    cells: Indices,
    faces: Indices,
    cell_nodes: Indices,
    alias: Indices,
    points: Floats,
    centers: Floats,
    face_centers: Floats,
    shifts: Floats,
) -> tuple[Indices, Indices, Array]:
    (n_blocks, sides, _), dim, width = blocks.slots.shape, points.shape[1], cell_nodes.shape[1]
    corners = np.zeros((n_blocks, width, BLOCK), np.uint32)
    increments = np.zeros((n_blocks, sides, width, BLOCK), np.float32)
    number, nodes, count = np.full(len(alias), -1, np.int32), np.empty(len(alias), np.int32), 0
    basis, weight = np.empty((dim + 1, width + sides)), np.ones(width)
    for b in range(n_blocks):
        for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
            c, n = cells[blocks.cell_starts[b] + i], np.int64(0)
            for k in range(width):
                node = cell_nodes[c, k] if cell_nodes[c, k] >= 0 else cell_nodes[c, 0]
                if number[alias[node]] < 0:
                    number[alias[node]], nodes[count] = count, alias[node]
                    count += 1
                corners[b, k, i] = number[alias[node]]
                n += cell_nodes[c, k] >= 0
                basis[0, k] = 1.0
                for d in range(dim):
                    basis[d + 1, k] = points[node, d] - centers[c, d]
            for j in range(sides):  # a target whose constant part is 0 gives a difference
                f, inward = listed_face(blocks, b, j, i)
                basis[0, n + j] = 0.0
                for d in range(dim):
                    shift = shifts[faces[f], d] if inward and len(shifts) else 0.0
                    basis[d + 1, n + j] = face_centers[faces[f], d] - shift - centers[c, d] if f >= 0 else 0.0
            _fit(basis, weight, n, n + sides)
            for j in range(sides):
                for k in range(n):
                    total = 0.0
                    for row in range(dim + 1):
                        total += basis[row, k] * basis[row, n + j]
                    increments[b, j, k, i] = total
    return nodes[:count], corners, increments


@kernel
def _renumber(
    starts: Indices, cells: Indices, weights: Floats, nodes: Indices, rank: Indices
) -> tuple[Indices, Indices, Array]:
    new_starts = np.zeros(len(nodes) + 1, np.uint32)
    new_cells, new_weights = np.empty(len(cells), np.uint32), np.empty(len(cells), np.float32)
    n = 0
    for k in range(len(nodes)):
        for s in range(starts[nodes[k]], starts[nodes[k] + 1]):
            if rank[cells[s]] >= 0:
                new_cells[n], new_weights[n] = rank[cells[s]], weights[s]
                n += 1
        new_starts[k + 1] = n
    return new_starts, new_cells[:n], new_weights[:n]

"""Reconstruction in two moves: from cells to nodes, and from nodes to the faces of a cell.

Going by the nodes brings in every cell that shares a vertex, which the face neighbours alone lack
for stability on tetrahedra. Linear data come out exact on any cell. The gap between a cell's value
and those of its nodes tells part of the curvature too, and using it about halves the error.
"""

from typing import NamedTuple

import numpy as np

from ..._core.buffers import in_large_pages
from ..._core.jit import kernel, leaf_kernel
from ..._core.simd import LANES
from ..._core.types import Array, Floats, Indices
from .fit import add_second_moment, orthonormalise
from .layout import BLOCK, Blocks, Layout, listed_face
from .nodes import node_alias, node_weights
from .prefetch import PrefetchList, build_prefetch_list

_RIDGE = 30.0  # holds back the curvature that the nodes cannot tell, in units of the cell's own spread
BUNDLES = 8  # of nodes, that share a list of strays


class Stencil(NamedTuple):
    """Nodes come in bundles of LANES. `weights` and `increments` are in single precision: they only
    ever multiply differences of u.
    """

    starts: Indices  # node i of bundle k sums weights * u[cells] at starts[k] + i : starts[k + 1] : LANES
    cells: Indices
    weights: Array
    corners: Indices  # (block, corner, cell): the nodes of each cell
    increments: Array  # (block, side, corner, cell): from node values to u(face) - u(centre)
    fineness: Array  # (h / L)^(1/2) for each cell, with L the size of the domain
    cell_prefetch: PrefetchList  # of `cells`
    node_prefetch: PrefetchList  # of `corners`


class _Geometry(NamedTuple):
    points: Floats
    centers: Floats
    face_centers: Floats
    shifts: Floats  # by face, across periodic seams; empty if there are none
    cell_nodes: Indices
    face_nodes: Indices
    alias: Indices
    moments: Floats


def build_stencil(layout: Layout) -> Stencil:
    """The stencil in the layout's order. Nodes are numbered as the cells first meet them."""
    mesh = layout.mesh
    shifts = np.zeros((len(mesh.face_cells) if len(mesh.internal.seam_faces) else 0, mesh.dim))
    shifts[mesh.internal.seam_faces] = mesh.internal.seam_shifts
    starts, cells, weights, moments = node_weights(mesh)
    places = mesh.points, mesh.cell_centers, mesh.face_centers, shifts
    geometry = _Geometry(
        *places, mesh.internal.cell_nodes, mesh.internal.face_nodes, node_alias(mesh), moments
    )
    (n_blocks, sides, _), width = layout.blocks.slots.shape, mesh.internal.cell_nodes.shape[1]
    corners = np.zeros((n_blocks, width, BLOCK), np.uint32)
    increments = np.zeros((n_blocks, sides, width, BLOCK), np.float32)
    nodes = _increments(layout.blocks, layout.cells, layout.faces, geometry, corners, increments)
    areas = mesh.face_areas[layout.faces]
    widths = 2 * mesh.dim * mesh.cell_volumes[layout.cells] / layout.total(areas, areas)
    fineness = np.sqrt(widths / mesh.internal.size()).astype(np.float32)
    # Nodes that a block meets first are sorted by their number of cells, so that bundles waste few lanes.
    block = np.searchsorted(np.maximum.accumulate(corners.max(axis=(1, 2))), np.arange(len(nodes)))
    order = np.lexsort((np.diff(starts)[nodes] * (-1) ** block, block))
    nodes, corners = nodes[order], np.argsort(order).astype(np.uint32)[corners]
    starts, cells, weights = map(in_large_pages, _bundle(starts, cells, weights, nodes, layout.position))
    cuts, each = np.append(starts[:-1:BUNDLES], starts[-1]), np.arange(n_blocks + 1)
    cell_prefetch = build_prefetch_list(cells, cuts, 0 * cuts, 1)
    node_prefetch = build_prefetch_list(
        corners.ravel(), each * width * BLOCK, np.searchsorted(block, each), 3
    )
    return Stencil(starts, cells, weights, corners, increments, fineness, cell_prefetch, node_prefetch)


@kernel
def _increments(
    blocks: Blocks, cells: Indices, faces: Indices, mesh: _Geometry, corners: Indices, increments: Array
) -> Indices:
    """Fit a quadratic with the cell's mean to its node values, and take its means over the faces.

    Fills `corners` and `increments`, and returns the mesh's number of each node.
    """
    (n_blocks, sides, width, _), dim = increments.shape, mesh.points.shape[1]
    number, nodes, count = np.full(len(mesh.alias), -1, np.int32), np.empty(len(mesh.alias), np.int32), 0
    curved = dim * (dim + 1) // 2
    n = width + curved  # samples: the nodes, then one for each curvature that pulls it towards 0
    basis, weight = np.empty((dim + curved, n + sides)), np.ones(n)
    frame, spread, offset = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    for b in range(n_blocks):
        for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
            c = cells[blocks.cell_starts[b] + i]
            basis.fill(0.0)
            frame.fill(0.0)
            add_second_moment(mesh.points, mesh.cell_nodes[c], mesh.centers[c], dim == 3, 1.0, frame)
            _cholesky(frame)
            for k in range(width):
                node = mesh.cell_nodes[c, k if mesh.cell_nodes[c, k] >= 0 else 0]
                joined = mesh.alias[node]
                if number[joined] < 0:
                    number[joined], nodes[count] = count, joined
                    count += 1
                corners[b, k, i] = number[joined]
                for d in range(dim):
                    offset[d] = mesh.points[node, d] - mesh.centers[c, d]
                    for e in range(dim):
                        spread[d, e] = mesh.moments[joined, d, e]
                if mesh.cell_nodes[c, k] >= 0:
                    _describe(frame, offset, spread, basis, k)
            for k in range(curved):
                basis[dim + k, width + k] = np.sqrt(_RIDGE)
            for j in range(sides):
                listed, inward = listed_face(blocks, b, j, i)
                if listed >= 0:
                    f = faces[listed]
                    spread.fill(0.0)
                    add_second_moment(
                        mesh.points, mesh.face_nodes[f], mesh.face_centers[f], np.bool_(False), 1.0, spread
                    )
                    for d in range(dim):
                        shift = mesh.shifts[f, d] if inward and len(mesh.shifts) else 0.0
                        offset[d] = mesh.face_centers[f, d] - shift - mesh.centers[c, d]
                    _describe(frame, offset, spread, basis, n + j)
            orthonormalise(basis, weight, n, n + sides)
            for j in range(sides):
                for k in range(width):
                    total = 0.0
                    for row in range(len(basis)):
                        total += basis[row, k] * basis[row, n + j]
                    increments[b, j, k, i] = total
    return nodes[:count]


@leaf_kernel
def _cholesky(matrix: Floats) -> None:
    """Overwrite the lower triangle with L, where L L^T is the matrix."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for k in range(b):
                rest -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = np.sqrt(max(rest, 1e-15 * matrix[a, a])) if a == b else rest / matrix[b, b]


@leaf_kernel
def _describe(frame: Floats, offset: Floats, spread: Floats, basis: Floats, column: int) -> None:
    """Put in a column how a sample's means of x and of x x^T differ from the cell's.

    Lengths are in the cell's `frame`, in which its own spread is the identity: stretching changes nothing.
    """
    dim = len(offset)
    for a in range(dim):
        for k in range(a):
            offset[a] -= frame[a, k] * offset[k]
            for b in range(dim):
                spread[a, b] -= frame[a, k] * spread[k, b]
        scale = 1 / frame[a, a]
        offset[a] *= scale
        for b in range(dim):
            spread[a, b] *= scale
    row = dim
    for a in range(dim):
        basis[a, column] = offset[a]
        for b in range(a + 1):
            for k in range(b):
                spread[a, b] -= frame[b, k] * spread[a, k]
            spread[a, b] /= frame[b, b]
            second = spread[a, b] + offset[a] * offset[b]
            basis[row, column] = second - 1 if a == b else second * np.sqrt(2.0)
            row += 1


@kernel
def _bundle(
    starts: Indices, cells: Indices, weights: Floats, nodes: Indices, rank: Indices
) -> tuple[Indices, Indices, Array]:
    """The weights of `nodes` as a `Stencil` has them. Spare places repeat a cell, with weight 0."""
    counts = np.zeros((len(nodes) + LANES - 1) // LANES + 1, np.int64)
    for k, node in enumerate(nodes):
        counts[k // LANES + 1] = max(counts[k // LANES + 1], starts[node + 1] - starts[node])
    new_starts = np.cumsum(counts) * LANES
    new_cells, new_weights = np.zeros(new_starts[-1], np.uint32), np.zeros(new_starts[-1], np.float32)
    for k, node in enumerate(nodes):
        at = first = new_starts[k // LANES] + k % LANES
        for s in range(starts[node], starts[node + 1]):
            if rank[cells[s]] >= 0:
                new_cells[at], new_weights[at] = rank[cells[s]], weights[s]
                at += LANES
        for spare in range(at, new_starts[k // LANES + 1], LANES):
            new_cells[spare] = new_cells[first]
    return new_starts, new_cells, new_weights

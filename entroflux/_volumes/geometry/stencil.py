"""The stencil of the MUSCL reconstruction, in two stages: from cells to nodes, and from nodes to faces.

    u(side j) - u(cell) = sum over the corners k of increments[j, k] (u(node k) - u(cell))

Going by the nodes brings in every cell that shares a vertex. The face neighbours alone are not stable on
tetrahedra. Linear data come out exact on any cell. The gap between a cell's value and those of its nodes
tells part of the curvature too, and using it about halves the error.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array, Floats, Indices
from ..._core.buffers import in_large_pages
from ..._core.jit import kernel, leaf_kernel
from ..._core.simd import LANES
from .fit import add_second_moment, orthonormalise
from .layout import BLOCK, Blocks, Layout, listed_face
from .nodes import node_alias, node_weights
from .prefetch import PrefetchList, build_prefetch_list

_RIDGE = 30.0  # the penalty on curvature, which the nodes do not determine, in units of the cell's moment
_MIN_PIVOT = 1e-15  # share of a diagonal entry, which keeps the factor of a flat cell's moment finite
BUNDLES = 8  # bundles of nodes that share one entry of the prefetch list


class Stencil(NamedTuple):
    """The weights of both stages. Nodes come in bundles of LANES, one node a SIMD lane.

    `weights` and `increments` are in single precision, since they only ever multiply differences of u.
    """

    starts: Indices  # node i of bundle k sums weights * u[cells] at starts[k] + i : starts[k + 1] : LANES
    cells: Indices
    weights: Array
    corners: Indices  # (block, corner, cell): the nodes of each cell
    increments: Array  # (block, side, corner, cell): from node values to u(face) - u(centre)
    cap_scale: Array  # (h / L)^(1/2) for each cell, with L the size of the domain: the cap's factor
    cell_prefetch: PrefetchList  # of `cells`
    node_prefetch: PrefetchList  # of `corners`


class _Geometry(NamedTuple):
    """The arrays of a mesh that `_fit_increments` reads."""

    points: Floats
    centers: Floats
    face_centers: Floats
    shifts: Floats  # by face, across periodic seams; empty if there are none
    cell_nodes: Indices
    face_nodes: Indices
    alias: Indices
    moments: Floats  # as in `NodeWeights`


def build_stencil(layout: Layout) -> Stencil:
    """Return the stencil in the layout's order. Nodes are numbered by the block that first meets them."""
    mesh, internal = layout.mesh, layout.mesh.internal
    shifts = np.zeros((len(mesh.face_cells) if len(internal.periodic_faces) else 0, mesh.dim))
    shifts[internal.periodic_faces] = internal.periodic_shifts
    starts, cells, weights, moments = node_weights(mesh)
    places = mesh.points, mesh.cell_centers, mesh.face_centers, shifts
    geometry = _Geometry(*places, internal.cell_nodes, internal.face_nodes, node_alias(mesh), moments)
    n_blocks, sides, _ = layout.blocks.side_faces.shape
    width = internal.cell_nodes.shape[1]
    corners = np.zeros((n_blocks, width, BLOCK), np.uint32)
    increments = np.zeros((n_blocks, sides, width, BLOCK), np.float32)
    nodes = _fit_increments(layout.blocks, layout.cells, layout.faces, geometry, corners, increments)
    areas = mesh.face_areas[layout.faces]
    widths = 2 * mesh.dim * mesh.cell_volumes[layout.cells] / layout.total(areas, areas)
    cap_scale = np.sqrt(widths / internal.size()).astype(np.float32)

    # Nodes that a block meets first are sorted by their number of cells, so that bundles waste few lanes.
    block = np.searchsorted(np.maximum.accumulate(corners.max(axis=(1, 2))), np.arange(len(nodes)))
    order = np.lexsort((np.diff(starts)[nodes] * (-1) ** block, block))
    nodes, corners = nodes[order], np.argsort(order).astype(np.uint32)[corners]
    starts, cells, weights = map(in_large_pages, _bundle(starts, cells, weights, nodes, layout.position))

    cuts = np.append(starts[:-1:BUNDLES], starts[-1])
    cell_prefetch = build_prefetch_list(cells, cuts, 0 * cuts, 1)
    b = np.arange(n_blocks + 1)
    node_prefetch = build_prefetch_list(corners.ravel(), b * width * BLOCK, np.searchsorted(block, b), 3)
    return Stencil(starts, cells, weights, corners, increments, cap_scale, cell_prefetch, node_prefetch)


@kernel
def _fit_increments(
    blocks: Blocks, cells: Indices, faces: Indices, mesh: _Geometry, corners: Indices, increments: Array
) -> Indices:
    """Fit a quadratic with the cell's mean to its node values, and take its means over the faces.

    Fill `corners` and `increments`, and return the mesh's number of each node.
    """
    n_blocks, sides, width, _ = increments.shape
    dim = mesh.points.shape[1]
    number, nodes = np.full(len(mesh.alias), -1, np.int32), np.empty(len(mesh.alias), np.int32)
    count = 0
    n_curvatures = dim * (dim + 1) // 2
    n = width + n_curvatures  # samples: the nodes, then one for each curvature that pulls it towards 0
    basis, weight = np.empty((dim + n_curvatures, n + sides)), np.ones(n)
    frame, moment, offset = np.empty((dim, dim)), np.empty((dim, dim)), np.empty(dim)
    for b in range(n_blocks):
        for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
            # The cell's frame is the Cholesky factor of its second moment.
            c = cells[blocks.cell_starts[b] + i]
            basis.fill(0.0)
            frame.fill(0.0)
            add_second_moment(mesh.points, mesh.cell_nodes[c], mesh.centers[c], dim == 3, 1.0, frame)
            _cholesky(frame)

            # Samples: the nodes, which are numbered as they are met, and the penalties on curvature.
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
                        moment[d, e] = mesh.moments[joined, d, e]
                if mesh.cell_nodes[c, k] >= 0:
                    _fill_column(frame, offset, moment, basis, k)
            for k in range(n_curvatures):
                basis[dim + k, width + k] = np.sqrt(_RIDGE)

            # Targets: the means over the faces.
            for j in range(sides):
                listed, inward = listed_face(blocks, b, j, i)
                if listed >= 0:
                    f = faces[listed]
                    moment.fill(0.0)
                    center = mesh.face_centers[f]
                    add_second_moment(mesh.points, mesh.face_nodes[f], center, np.bool_(False), 1.0, moment)
                    for d in range(dim):
                        shift = mesh.shifts[f, d] if inward and len(mesh.shifts) else 0.0
                        offset[d] = center[d] - shift - mesh.centers[c, d]
                    _fill_column(frame, offset, moment, basis, n + j)

            # Solve the fit, for the weight of each node in each face's mean.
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
    """Overwrite the lower triangle of `matrix` with its Cholesky factor L, where L L^T is the matrix."""
    for a in range(len(matrix)):
        for b in range(a + 1):
            rest = matrix[a, b]
            for k in range(b):
                rest -= matrix[a, k] * matrix[b, k]
            matrix[a, b] = np.sqrt(max(rest, _MIN_PIVOT * matrix[a, a])) if a == b else rest / matrix[b, b]


@leaf_kernel
def _fill_column(frame: Floats, offset: Floats, moment: Floats, basis: Floats, column: int) -> None:
    """Fill a column of `basis` with how a sample's means of x and of x x^T differ from the cell's.

    The sample lies at `offset` from the cell's centre and has the second `moment`; both are overwritten.
    Lengths are in the cell's `frame`, where its own moment is the identity, so stretching changes nothing.
    """
    dim = len(offset)
    for a in range(dim):
        for k in range(a):
            offset[a] -= frame[a, k] * offset[k]
            for b in range(dim):
                moment[a, b] -= frame[a, k] * moment[k, b]
        scale = 1 / frame[a, a]
        offset[a] *= scale
        for b in range(dim):
            moment[a, b] *= scale
    row = dim
    for a in range(dim):
        basis[a, column] = offset[a]
        for b in range(a + 1):
            for k in range(b):
                moment[a, b] -= frame[b, k] * moment[a, k]
            moment[a, b] /= frame[b, b]
            second = moment[a, b] + offset[a] * offset[b]
            basis[row, column] = second - 1 if a == b else second * np.sqrt(2.0)
            row += 1


@kernel
def _bundle(
    starts: Indices, cells: Indices, weights: Floats, nodes: Indices, position: Indices
) -> tuple[Indices, Indices, Array]:
    """Return `starts`, `cells` and `weights` of a `Stencil`. Spare places repeat a cell, with weight 0."""
    counts = np.zeros((len(nodes) + LANES - 1) // LANES + 1, np.int64)
    for k, node in enumerate(nodes):
        counts[k // LANES + 1] = max(counts[k // LANES + 1], starts[node + 1] - starts[node])
    new_starts = np.cumsum(counts) * LANES
    new_cells, new_weights = np.zeros(new_starts[-1], np.uint32), np.zeros(new_starts[-1], np.float32)
    for k, node in enumerate(nodes):
        at = first = new_starts[k // LANES] + k % LANES
        for s in range(starts[node], starts[node + 1]):
            if position[cells[s]] >= 0:
                new_cells[at], new_weights[at] = position[cells[s]], weights[s]
                at += LANES
        for spare in range(at, new_starts[k // LANES + 1], LANES):
            new_cells[spare] = new_cells[first]
    return new_starts, new_cells, new_weights

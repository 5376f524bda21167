"""The mesh as the kernels see it: cells along a space-filling curve, cut into blocks.

Each block lists the faces of its cells, so a face between two blocks is listed twice and both get
the same flux. No block writes to another, so results do not depend on which thread computes which.
A face points from the cell behind it (left) to the cell in front (right), and out of the mesh.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core import Array, Floats, Indices
from ..._core.buffers import in_large_pages
from ..._core.jit import kernel
from ..._mesh.mesh import Mesh
from .prefetch import PrefetchList, build_prefetch_list

BLOCK = 512  # the most cells of a block: with their faces, they fit a core's cache


class Blocks(NamedTuple):
    """The blocks' index arrays. Those named `*_starts` tell where each block's part of a list begins."""

    cell_starts: Indices
    face_starts: Indices
    left: Indices  # for each listed face, the index of the state behind it
    right: Indices  # and of that in front; the same as `left` on the boundary
    side_faces: Indices  # (block, side, cell): the side's face, as `listed_face` decodes it
    prefetch_list: PrefetchList  # of `left` and `right`
    outer_starts: Indices
    outer: Indices  # the listed faces that are exterior
    outer_cells: Indices  # the cell inside each of them
    level_face_starts: Indices
    level_faces: Indices  # the listed faces between two levels of local steps
    register_ids: Indices  # their entry in the flux register: i as the finer level lists it, else ~i
    coarse_cells: Indices  # their cell in the coarser level: c if it is in front of the face, ~c if behind


class Layout:
    """Cells sorted by `levels`, then `groups`, then along the curve; those of a negative group are left out.

    Attributes
    ----------
    cells, faces, outer_faces : the mesh's index of each cell, listed face and listed exterior face.
    position : the layout's index of each of the mesh's cells, or -1. A last -1 serves "no neighbour".
    blocks : the index arrays for the kernels. No block mixes levels or groups.
    level_starts : level k has the blocks from `level_starts[k]` to `level_starts[k + 1]`.
    """

    def __init__(self, mesh: Mesh, groups: Indices | None = None, levels: Indices | None = None) -> None:
        self.mesh = mesh
        # Sort the cells into runs of one level and group.
        cells = mesh.internal.curve_order()
        run_lengths, n_groups = np.array([mesh.n_cells]), 1
        if groups is not None or levels is not None:
            zeros = np.zeros(mesh.n_cells, np.int8)
            group, level = (zeros if given is None else given for given in (groups, levels))
            cells, n_groups = cells[group[cells] >= 0], int(group.max()) + 1
            keys = level[cells] * n_groups + group[cells]
            cells = cells[np.argsort(keys, kind="stable")]
            run_lengths = np.bincount(keys, minlength=(int(level.max()) + 1) * n_groups)
        self.cells = np.require(cells, np.int32, ["C", "W"])
        self.position = np.full(mesh.n_cells + 1, -1, np.int32)
        self.position[self.cells] = np.arange(len(self.cells), dtype=np.int32)

        # Cut each run into blocks, and list the faces of each block.
        ends = np.cumsum(run_lengths)
        cuts = [np.arange(end - length, end, BLOCK) for length, end in zip(run_lengths, ends, strict=True)]
        starts = np.concatenate([*cuts, ends[-1:]]).astype(np.int64)
        self.level_starts = np.cumsum([0, *map(len, cuts)])[::n_groups].copy()
        face_starts, self.faces, left, right, side_faces = _list_faces(mesh.face_cells, self.position, starts)

        # Find the faces on the boundary, and those between two levels.
        outer = np.flatnonzero(mesh.face_cells[self.faces, 1] < 0)
        self.outer_faces, self.outer_cells = self.faces[outer], left[outer].astype(np.int64)
        level_faces = register_ids = coarse_cells = np.empty(0, np.int64)
        if levels is not None:
            level = levels[self.cells]
            level_faces = np.flatnonzero(level[left] != level[right])
            behind, ahead = left[level_faces].astype(np.int64), right[level_faces].astype(np.int64)
            block_level = level[starts[np.searchsorted(face_starts, level_faces, side="right") - 1]]
            ids = np.unique(self.faces[level_faces], return_inverse=True)[1]
            register_ids = np.where(block_level == np.minimum(level[behind], level[ahead]), ids, ~ids)
            coarse_cells = np.where(level[ahead] > level[behind], ahead, ~behind)
        self.blocks = Blocks(
            cell_starts=starts,
            face_starts=face_starts,
            left=in_large_pages(left),
            right=in_large_pages(right),
            side_faces=in_large_pages(side_faces),
            prefetch_list=_prefetch_list(left, right, face_starts, starts),
            outer_starts=np.searchsorted(outer, face_starts),
            outer=outer,
            outer_cells=self.outer_cells,
            level_face_starts=np.searchsorted(level_faces, face_starts),
            level_faces=level_faces,
            register_ids=register_ids,
            coarse_cells=coarse_cells,
        )

    def total(self, forward: Floats, backward: Floats) -> Floats:
        """Return each cell's sum over its faces: of `forward` where they point out, else of `backward`.

        Values (listed faces,) give (cells,), and (m, listed faces) give (m, cells).
        """
        if forward.ndim > 1:
            return np.array([self.total(*rows) for rows in zip(forward, backward, strict=True)])
        return _total(self.blocks, forward, backward)

    def divergence(self, flux: Floats) -> Floats:
        """Return each cell's net outflow, given the flux through each listed face, shaped as in `total`."""
        return self.total(flux, -flux)

    def by_slot(self, forward: Floats, backward: Floats, scale: Floats) -> Array:
        """Return the terms of `total` times each cell's `scale`, as float32 shaped like `side_faces`."""
        return _by_slot(
            self.blocks, forward, backward, scale, np.zeros(self.blocks.side_faces.shape, np.float32)
        )

    @cached_property
    def sided_blocks(self) -> Blocks:
        """Return the blocks for order 2, whose `left` and `right` index states shaped like `side_faces`."""
        left, right = _side_states(self.blocks, self.faces, len(self.mesh.face_cells))
        own = np.arange(len(self.blocks.face_starts)) * self.blocks.side_faces[0].size
        prefetch_list = _prefetch_list(left, right, self.blocks.face_starts, own)
        return self.blocks._replace(
            left=in_large_pages(left), right=in_large_pages(right), prefetch_list=prefetch_list
        )


def plain_layout(mesh: Mesh) -> Layout:
    """Return the layout with all cells in one level and group, from the mesh's cache if it is there."""
    return mesh.internal.cache.get("layout", lambda: Layout(mesh))


def _prefetch_list(left: Indices, right: Indices, face_starts: Indices, own: Indices) -> PrefetchList:
    """Return the prefetch list for the states of the faces. Block b's own states begin at own[b]."""
    return build_prefetch_list(np.column_stack([left, right]).ravel(), 2 * face_starts, own, 1)


@kernel
def _list_faces(face_cells: Indices, position: Indices, starts: Indices) -> tuple[Array, ...]:
    """List each block's faces. Return `face_starts`, the mesh's faces, `left`, `right` and `side_faces`."""
    # Count the sides of each cell, and find the most.
    count = np.zeros(starts[-1], np.uint8)
    for f in range(len(face_cells)):
        for side in range(2):
            if position[face_cells[f, side]] >= 0:
                count[position[face_cells[f, side]]] += 1
    width = 3  # the least that the kernels take
    for c in range(len(count)):
        width = max(width, count[c])
        count[c] = 0

    # Note the sides of each cell as 2 * face, plus 1 if the face points into the cell.
    sides = np.empty((len(count), width), np.uint32)
    for f in range(len(face_cells)):
        for side in range(2):
            c = position[face_cells[f, side]]
            if c >= 0:
                sides[c, count[c]] = 2 * f + side
                count[c] += 1

    # List a face when a block first meets it. `listed` holds the latest place of each face in the list.
    most = len(count) * width  # only the pages that get written take up memory
    faces, left, right = np.empty(most, np.int32), np.empty(most, np.uint32), np.empty(most, np.uint32)
    side_faces = np.full((len(starts) - 1, width, BLOCK), 2 * width * BLOCK, np.uint16)
    face_starts, listed = np.zeros(len(starts), np.int64), np.full(len(face_cells), -1, np.int32)
    n = 0
    for b in range(len(starts) - 1):
        for c in range(starts[b], starts[b + 1]):
            for j in range(count[c]):
                f, inward = sides[c, j] >> 1, sides[c, j] & 1
                if listed[f] < face_starts[b]:
                    behind, ahead = position[face_cells[f, 0]], position[face_cells[f, 1]]
                    left[n], right[n] = (c if behind < 0 else behind), (c if ahead < 0 else ahead)
                    faces[n], listed[f] = f, n
                    n += 1
                side_faces[b, j, c - starts[b]] = listed[f] - face_starts[b] + inward * width * BLOCK
        face_starts[b + 1] = n
    return face_starts, faces[:n], left[:n], right[:n], side_faces


@kernel(forceinline=True)
def listed_face(blocks: Blocks, b: int, j: int, i: int) -> tuple[Any, Any]:
    """Return the listed face on side j of cell i of block b (-1 if none), and whether it points in.

    A slot holds the face's place in the block's list, plus half = sides * BLOCK if the face points in.
    It holds 2 * half if the cell has no such side.
    """
    slot, half = np.int64(blocks.side_faces[b, j, i]), blocks.side_faces.shape[1] * BLOCK
    inward = np.int64(slot >= half)
    return (-1 if slot == 2 * half else blocks.face_starts[b] + slot - inward * half), inward


@kernel
def _total(blocks: Blocks, forward: Floats, backward: Floats) -> Floats:
    """Compute `Layout.total` for one value a face."""
    out = np.zeros(blocks.cell_starts[-1])
    for b in range(len(blocks.side_faces)):
        for j in range(blocks.side_faces.shape[1]):
            for c in range(blocks.cell_starts[b], blocks.cell_starts[b + 1]):
                f, inward = listed_face(blocks, b, j, c - blocks.cell_starts[b])
                if f >= 0:
                    out[c] += backward[f] if inward else forward[f]
    return out


@kernel
def _by_slot(blocks: Blocks, forward: Floats, backward: Floats, scale: Floats, out: Array) -> Array:
    """Fill and return `out` for `Layout.by_slot`."""
    for b in range(len(blocks.side_faces)):
        for j in range(blocks.side_faces.shape[1]):
            for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
                f, inward = listed_face(blocks, b, j, i)
                if f >= 0:
                    out[b, j, i] = (backward[f] if inward else forward[f]) * scale[blocks.cell_starts[b] + i]
    return out


@kernel
def _side_states(blocks: Blocks, faces: Indices, n_faces: int) -> tuple[Array, Array]:
    """Return, for each listed face, the flat indices in `side_faces` of its two sides."""
    state = np.full((n_faces, 2), -1, np.int32)
    width = blocks.side_faces.shape[1]
    for b in range(len(blocks.side_faces)):
        for j in range(width):
            for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
                f, inward = listed_face(blocks, b, j, i)
                if f >= 0:
                    state[faces[f], inward] = (b * width + j) * BLOCK + i
    left, right = np.empty(len(faces), np.uint32), np.empty(len(faces), np.uint32)
    for f in range(len(faces)):
        behind, ahead = state[faces[f], 0], state[faces[f], 1]
        left[f], right[f] = (ahead if behind < 0 else behind), (behind if ahead < 0 else ahead)
    return left, right

"""The mesh as the kernels see it: cells along a space-filling curve, cut into blocks.

Each block lists the faces of its cells, so a face between two blocks is listed twice and both get
the same flux. No block writes to another, so results do not depend on who computes which.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.buffers import in_large_pages
from ..._core.jit import kernel
from ..._core.types import Array, Floats, Indices
from ..._mesh.mesh import Mesh
from .prefetch import PrefetchList, build_prefetch_list

BLOCK = 512


class Blocks(NamedTuple):
    """Arrays named `*_starts` tell where each block's part of a list begins."""

    cell_starts: Indices
    face_starts: Indices
    left: Indices  # for each listed face, where to find the state behind it
    right: Indices  # and in front; the same as `left` on the boundary
    slots: Indices  # (block, side of cell, cell): place in the block's list, + sides * BLOCK if it points in
    prefetch_list: PrefetchList  # of `left` and `right`
    outer_starts: Indices
    outer: Indices  # the listed faces that are exterior
    outer_cells: Indices
    link_starts: Indices
    links: Indices  # the listed faces between two levels
    link_ids: Indices  # i on the side of the finer level, ~i on the other
    link_cells: Indices  # the cell in the coarser level: c if it is in front of the face, ~c if behind


class Layout:
    """Cells sorted by `levels`, then `groups`, then along the curve; those of a negative group are left out.

    `cells` and `faces` give the mesh's index of each cell and listed face. No block mixes levels or
    groups, and level k has the blocks from `level_starts[k]` to `level_starts[k + 1]`.
    """

    def __init__(self, mesh: Mesh, groups: Indices | None = None, levels: Indices | None = None) -> None:
        self.mesh = mesh
        cells, counts, n_groups = mesh.internal.curve_order(), np.array([mesh.n_cells]), 1
        if groups is not None or levels is not None:
            zeros = np.zeros(mesh.n_cells, np.int8)
            group, level = (zeros if given is None else given for given in (groups, levels))
            cells, n_groups = cells[group[cells] >= 0], int(group.max()) + 1
            keys = level[cells] * n_groups + group[cells]
            cells = cells[np.argsort(keys, kind="stable")]
            counts = np.bincount(keys, minlength=(int(level.max()) + 1) * n_groups)
        self.cells = np.require(cells, np.int32, ["C", "W"])
        ends = np.cumsum(counts)
        cuts = [np.arange(end - count, end, BLOCK) for count, end in zip(counts, ends, strict=True)]
        starts = np.concatenate([*cuts, ends[-1:]]).astype(np.int64)
        self.level_starts = np.cumsum([0, *map(len, cuts)])[::n_groups].copy()
        self.position = np.full(mesh.n_cells + 1, -1, np.int32)  # the last entry serves "no neighbour"
        self.position[self.cells] = np.arange(len(self.cells), dtype=np.int32)
        face_starts, self.faces, left, right, slots = _list_faces(mesh.face_cells, self.position, starts)

        outer = np.flatnonzero(mesh.face_cells[self.faces, 1] < 0)
        links = link_ids = link_cells = np.empty(0, np.int64)
        if levels is not None:
            level = levels[self.cells]
            links = np.flatnonzero(level[left] != level[right])
            here = level[starts[np.searchsorted(face_starts, links, side="right") - 1]]
            ids = np.unique(self.faces[links], return_inverse=True)[1]
            link_ids = np.where(here == np.minimum(level[left[links]], level[right[links]]), ids, ~ids)
            behind, ahead = left[links].astype(np.int64), right[links].astype(np.int64)
            link_cells = np.where(level[ahead] > level[behind], ahead, ~behind)
        self.outer_faces, self.outer_cells = self.faces[outer], left[outer].astype(np.int64)
        self.blocks = Blocks(
            starts,
            face_starts,
            in_large_pages(left),
            in_large_pages(right),
            in_large_pages(slots),
            _prefetch_list(left, right, face_starts, starts),
            np.searchsorted(outer, face_starts),
            outer,
            self.outer_cells,
            np.searchsorted(links, face_starts),
            links,
            link_ids,
            link_cells,
        )

    def total(self, forward: Floats, backward: Floats) -> Floats:
        """For each cell, the sum over its faces: of `forward` where they point out, else `backward`."""
        return _total(self.blocks, forward, backward)

    def divergence(self, flux: Floats) -> Floats:
        """What leaves each cell, given what crosses each listed face."""
        return self.total(flux, -flux)

    def by_slot(self, forward: Floats, backward: Floats, scale: Floats) -> Array:
        """The terms of `total`, times a scale for each cell, in single precision and shaped like `slots`."""
        return _by_slot(self.blocks, forward, backward, scale, np.zeros(self.blocks.slots.shape, np.float32))

    @cached_property
    def sided_blocks(self) -> Blocks:
        """The blocks for states that are shaped like `slots`: one on each side of each cell."""
        left, right = _sides(self.blocks, self.faces, len(self.mesh.face_cells))
        own = np.arange(len(self.blocks.face_starts)) * self.blocks.slots[0].size
        prefetch_list = _prefetch_list(left, right, self.blocks.face_starts, own)
        return self.blocks._replace(
            left=in_large_pages(left), right=in_large_pages(right), prefetch_list=prefetch_list
        )


def plain_layout(mesh: Mesh) -> Layout:
    """The layout with all cells in one level and group, kept with the mesh."""
    return mesh.internal.cache.get("layout", lambda: Layout(mesh))


def _prefetch_list(left: Indices, right: Indices, face_starts: Indices, own: Indices) -> PrefetchList:
    return build_prefetch_list(np.column_stack([left, right]).ravel(), 2 * face_starts, own, 1)


@kernel
def _list_faces(face_cells: Indices, rank: Indices, starts: Indices) -> tuple[Array, ...]:
    count = np.zeros(starts[-1], np.uint8)
    for f in range(len(face_cells)):
        for side in range(2):
            if rank[face_cells[f, side]] >= 0:
                count[rank[face_cells[f, side]]] += 1
    width = 3  # the least that the kernels take
    for c in range(len(count)):
        width, count[c] = max(width, count[c]), 0
    sides = np.empty((len(count), width), np.uint32)
    for f in range(len(face_cells)):
        for side in range(2):
            c = rank[face_cells[f, side]]
            if c >= 0:
                sides[c, count[c]] = 2 * f + side
                count[c] += 1

    most = len(count) * width  # only the pages that get written take up memory
    faces, left, right = np.empty(most, np.int32), np.empty(most, np.uint32), np.empty(most, np.uint32)
    slots = np.full((len(starts) - 1, width, BLOCK), 2 * width * BLOCK, np.uint16)
    face_starts, listed = np.zeros(len(starts), np.int64), np.full(len(face_cells), -1, np.int32)
    n = 0
    for b in range(len(starts) - 1):
        for c in range(starts[b], starts[b + 1]):
            for j in range(count[c]):
                f, side = sides[c, j] >> 1, sides[c, j] & 1
                if listed[f] < face_starts[b]:
                    behind, ahead = rank[face_cells[f, 0]], rank[face_cells[f, 1]]
                    faces[n], left[n], right[n] = (
                        f,
                        (c if behind < 0 else behind),
                        (c if ahead < 0 else ahead),
                    )
                    listed[f] = n
                    n += 1
                slots[b, j, c - starts[b]] = listed[f] - face_starts[b] + side * width * BLOCK
        face_starts[b + 1] = n
    return face_starts, faces[:n], left[:n], right[:n], slots


@kernel(forceinline=True)
def listed_face(blocks: Blocks, b: int, j: int, i: int) -> tuple[Any, Any]:
    """The listed face on side j of cell i of block b (-1 if none), and whether it points in."""
    slot, half = np.int64(blocks.slots[b, j, i]), blocks.slots.shape[1] * BLOCK
    inward = np.int64(slot >= half)
    return (-1 if slot == 2 * half else blocks.face_starts[b] + slot - inward * half), inward


@kernel
def _total(blocks: Blocks, forward: Floats, backward: Floats) -> Floats:
    out = np.zeros(blocks.cell_starts[-1])
    for b in range(len(blocks.slots)):
        for j in range(blocks.slots.shape[1]):
            for c in range(blocks.cell_starts[b], blocks.cell_starts[b + 1]):
                f, inward = listed_face(blocks, b, j, c - blocks.cell_starts[b])
                if f >= 0:
                    out[c] += backward[f] if inward else forward[f]
    return out


@kernel
def _by_slot(blocks: Blocks, forward: Floats, backward: Floats, scale: Floats, out: Array) -> Array:
    for b in range(len(blocks.slots)):
        for j in range(blocks.slots.shape[1]):
            for i in range(blocks.cell_starts[b + 1] - blocks.cell_starts[b]):
                f, inward = listed_face(blocks, b, j, i)
                if f >= 0:
                    out[b, j, i] = (backward[f] if inward else forward[f]) * scale[blocks.cell_starts[b] + i]
    return out


@kernel
def _sides(blocks: Blocks, faces: Indices, n_faces: int) -> tuple[Array, Array]:
    state = np.full((n_faces, 2), -1, np.int32)
    width = blocks.slots.shape[1]
    for b in range(len(blocks.slots)):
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

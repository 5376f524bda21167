"""One step along one axis of a uniform grid, on tiles that fit the cache.

The flux is Godunov's G plus a limited antidiffusion (Le Roux 1979, III.4). At a face with jump d,
the waves run right with Courant number p = (dt/h)(f(r) - G)/d, or left with q = (dt/h)(f(l) - G)/d.
With nu = p + q, and primes for the face upstream, the antidiffusion has the sign of d and the size

    min( ((2 - nu) nu (1 - nu) |d| + (1 + nu) nu' (1 - nu') |d'|) / 6,    third order for linear f
         nu |d|,  (1 - nu') |d'|,                                         no new extrema, up to nu = 1
         nu (1 - nu) K )                                                  the cap

It is zero at an extremum of u, at a sonic point (p and q both positive) and on the boundary.
"""

from typing import NamedTuple

import numpy as np

from ...._core.buffers import min_max
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, maximum, minimum, times_sign, where
from ...._core.simd_memory import load, load_some, prefetch, store, store_some
from ...._core.threads import parallel_for
from ...._core.types import Floats, Indices
from ...._flux.scalar.riemann import FluxTables, first_extremum, godunov_shared
from ...._flux.trace.codegen import evaluate

TILE, _WIDTH = 8192, 128


class Axis(NamedTuple):
    """The grid is seen as an array (outer, n, inner) whose middle index runs along the axis."""

    outer: int
    n: int
    inner: int
    periodic: bool
    offset: int  # where its exterior faces (2, outer, inner) begin among those of all axes
    spacing: float
    volume: float


class Sweep(NamedTuple):
    """The arrays and numbers of a sweep. `data` and `crossed` are by exterior face, as on any mesh."""

    u: Floats
    out: Floats
    data: Floats
    crossed: Floats
    dt: float
    cap: float  # K; 0 is first order
    last: bool  # whether the extremes of the new values are wanted
    work: Floats  # scratch: (threads, 6, columns)
    ends: Floats  # (threads, 16): the extremes that each thread has met, then scratch


@kernel
def sweep(axis: Axis, flux: FluxTables, task: Sweep, first: int, end: int, threads: int) -> None:
    """Write the new values of the tiles from `first` to `end` to `task.out`."""
    for thread in range(threads):
        task.ends[thread, 0], task.ends[thread, 1] = np.inf, -np.inf
    parallel_for(_sweep, (axis, flux, task), first, end, threads)


def count_tiles(axis: Axis) -> int:
    _, columns, bands = _tiling(axis)
    return axis.outer * bands * columns


def tiles_of(axis: Axis, cells: Indices) -> Indices:
    """The tile of each of the cells."""
    width, columns, bands = _tiling(axis)
    line, i, k = np.unravel_index(cells, axis[:3])
    band = np.searchsorted(axis.n * np.arange(bands) // bands, i, side="right") - 1
    return (line * bands + band) * columns + k // width


@leaf_kernel(forceinline=True)
def _tiling(axis: Axis) -> tuple[int, int, int]:
    """The width of a tile, and the numbers of tiles across and along the axis."""
    width = min(axis.inner, _WIDTH)
    height = TILE // width - 4
    return width, (axis.inner + width - 1) // width, (axis.n + height - 1) // height


@leaf_kernel
def _sweep(axis: Axis, flux: FluxTables, task: Sweep, thread: int, first: int, end: int) -> None:
    n, inner, u, scratch, seen = axis.n, axis.inner, task.u, task.work[thread], task.ends[thread]
    width, columns, bands = _tiling(axis)
    tile, moved, plain, ratio = scratch[0], scratch[2], scratch[5], task.dt / axis.spacing
    line, band, column = first // (bands * columns), first // columns % bands, first % columns
    for _ in range(first, end):
        i0, i1 = (n * band // bands, n * (band + 1) // bands) if bands > 1 else (0, n)
        k0 = column * width
        w, rows = min(width, inner - k0), i1 - i0
        origin = line * n * inner + k0
        start, low = origin + i0 * inner, axis.offset + line * inner + k0
        high = low + axis.outer * inner

        runs, length = (1, rows * w) if w == inner else (rows, w)
        for row in range(runs):
            _copy(u, start + row * inner, tile, (row + 2) * w, length)
        for row in (-2, -1, rows, rows + 1):
            i = i0 + row
            if not 0 <= i < n:
                i = i % n if axis.periodic else min(max(i, 0), n - 1)
            _copy(u, origin + i * inner, tile, (row + 2) * w, w)
            if not axis.periodic and i != i0 + row:
                for k in range(w):
                    datum = task.data[(low if row < 0 else high) + k]
                    if datum == datum:
                        tile[(row + 2) * w + k] = datum

        _waves(flux, scratch, rows, w, ratio, task.cap)
        if task.cap:
            following = start + (w if column + 1 < columns else rows * inner - k0)
            _limit(scratch, rows, w, ratio, task.cap, u[following:], task.out[start:], inner)
        if not axis.periodic:
            for k in range(w if i0 == 0 else 0):
                moved[w + k] = ratio * plain[w + k]
                task.crossed[low + k] = -axis.volume * moved[w + k]
            for k in range(w if i1 == n else 0):
                moved[(rows + 1) * w + k] = ratio * plain[(rows + 1) * w + k]
                task.crossed[high + k] = axis.volume * moved[(rows + 1) * w + k]

        for row in range(runs):
            new, at = task.out[start + row * inner :][:length], (row + 2) * w
            for i in range(0, length, LANES):
                change = load(moved, at + i) - load(moved, at + i - w)
                store_some(new, i, length - i, load(tile, at + i) - change)
            if task.last:
                min_max(new, seen[2:])
                seen[0], seen[1] = minimum(seen[0], seen[2]), maximum(seen[1], seen[3])
        column += 1
        if column == columns:
            line, band, column = (line, band + 1, 0) if band + 1 < bands else (line + 1, 0, 0)


@leaf_kernel(forceinline=True)
def _copy(source: Floats, first: int, target: Floats, at: int, count: int) -> None:
    for k in range(0, count, LANES):
        store_some(target, at + k, count - k, load_some(source, first + k, count - k))


@leaf_kernel(forceinline=True)
def _waves(flux: FluxTables, scratch: Floats, rows: int, w: int, ratio: float, cap: float) -> None:
    """From the states in row 0, put p, q and G in rows 3, 4 and 5; if cap = 0, also (dt/h) G in row 2.

    Face i lies between entries i and i + w.
    """
    tile, f, moved, p, q, plain = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    evaluate(flux.values, flux.parameters, tile[: (rows + 4) * w], flux.face_params, 0, scratch[1:2])
    extremum = first_extremum(flux)
    for i in range(0, (rows + 3) * w, LANES):
        left, right, at_left, at_right = load(tile, i), load(tile, i + w), load(f, i), load(f, i + w)
        g = godunov_shared(flux, extremum, 1.0, left, right, at_left, at_right)
        store(plain, i, g)
        if cap == 0:
            store(moved, i, ratio * g)
        else:
            scale = ratio / (right - left)
            store(p, i, minimum(maximum(scale * (at_right - g), 0.0), 1.0))
            store(q, i, minimum(maximum(scale * (at_left - g), 0.0), 1.0))


@leaf_kernel(forceinline=True)
def _limit(
    scratch: Floats, rows: int, w: int, ratio: float, cap: float, coming: Floats, out: Floats, inner: int
) -> None:
    """Put dt/h times the whole flux in row 2. Meanwhile fetch the tiles that begin `coming` and `out`."""
    tile, moved, p, q, plain = scratch[0], scratch[2], scratch[3], scratch[4], scratch[5]
    at, row_end = 0, w if w < inner else TILE
    for i in range(w, (rows + 2) * w, LANES):
        prefetch(coming, at)
        prefetch(out, at)
        at += LANES
        if at >= row_end:
            at, row_end = row_end - w + inner, row_end + inner
        left, right, p1, q1 = load(tile, i), load(tile, i + w), load(p, i), load(q, i)
        jump, nu, rightward = right - left, p1 + q1, q1 == 0
        upstream = where(rightward, left - load(tile, i - w), load(tile, i + 2 * w) - right)
        upstream = times_sign(upstream, jump)
        along = where(rightward, load(p, i - w), load(q, i + w))
        both = along + where(rightward, load(q, i - w), load(p, i + w))
        size = ((2 - nu) * nu * (1 - nu) * abs(jump) + (1 + nu) * along * (1 - along) * upstream) * (1 / 6)
        limit = minimum((1 - both) * upstream, nu * minimum((1 - nu) * cap, abs(jump)))
        limit = where((along > 0) & (upstream > 0) & (rightward | (p1 == 0)), limit, 0.0)
        size = maximum(minimum(size, limit), 0.0)
        store(moved, i, ratio * load(plain, i) + times_sign(size, jump))

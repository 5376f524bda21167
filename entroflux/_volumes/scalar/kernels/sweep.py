"""One step of a flux-limited Godunov scheme along one axis of a uniform grid, on tiles that fit the cache.

The flux is Godunov's G plus a limited antidiffusion (Le Roux 1979, III.4). At a face with jump d,
the waves run right with Courant number p = (dt/h)(f(r) - G)/d, or left with q = (dt/h)(f(l) - G)/d.
With nu = max(p, q), and primes for the face upstream, the antidiffusion has the sign of d. The flux
limiter, `limit_flux`, gives it the size

    min( ((2 - nu) nu (1 - nu) |d| + (1 + nu) nu' (1 - nu') |d'|) / 6,    third order for linear f
         nu |d|,  (1 - nu') |d'|,                                         no new extrema, up to CFL number 1
         nu (1 - nu) K )                                                  Le Roux's cap

It is zero at an extremum of u, at a sonic point (p and q both positive), where no wave comes from
upstream, and on the boundary.
"""

from typing import NamedTuple

import numpy as np

from ...._core import Floats, Indices
from ...._core.buffers import min_max
from ...._core.jit import kernel, leaf_kernel
from ...._core.simd import LANES, Lanes, maximum, minimum, times_sign, where
from ...._core.simd_memory import load, load_some, prefetch, store, store_some
from ...._core.threads import parallel_for
from ...._flux.scalar.riemann import FluxTables, first_extremum, godunov_shared
from ...._flux.trace.codegen import evaluate

TILE = 8192  # cells of a tile, with its two ghost rows at each end
_WIDTH = 128  # the most cells of a tile across the axis
_STILL = 1e-9  # a lower Courant number may be round-off on a flat stretch of f, and counts as no wave


class Axis(NamedTuple):
    """An axis of a grid: the middle one, when the cells are seen as an array (outer, n, inner)."""

    outer: int
    n: int
    inner: int
    periodic: bool
    offset: int  # where its exterior faces (2, outer, inner) begin among those of all axes
    spacing: float
    volume: float  # of a cell


class Sweep(NamedTuple):
    """The arrays and numbers of a sweep. `ghost` and `outflow` are by exterior face, as on any mesh."""

    u: Floats
    out: Floats
    ghost: Floats  # the ghost state, or NaN to copy the state inside
    outflow: Floats  # the mass that leaves
    dt: float
    cap: float  # K; 0 is first order
    is_last: bool  # whether the extremes of the new values are wanted
    work: Floats  # scratch: (threads, 6, columns)
    extremes: Floats  # (threads, 16): the extremes that each thread has met, then scratch


@kernel
def sweep(axis: Axis, flux: FluxTables, task: Sweep, first: int, end: int, threads: int) -> None:
    """Write the new values of the tiles from `first` to `end` to `task.out`."""
    for thread in range(threads):
        task.extremes[thread, 0], task.extremes[thread, 1] = np.inf, -np.inf
    parallel_for(_sweep, (axis, flux, task), first, end, threads)


def count_tiles(axis: Axis) -> int:
    """Return the number of tiles in a sweep along `axis`."""
    _, columns, bands = _tiling(axis)
    return axis.outer * bands * columns


def tiles_of(axis: Axis, cells: Indices) -> Indices:
    """Return the tile of each of the cells."""
    width, columns, bands = _tiling(axis)
    line, i, k = np.unravel_index(cells, axis[:3])
    band = np.searchsorted(axis.n * np.arange(bands) // bands, i, side="right") - 1
    return (line * bands + band) * columns + k // width


@leaf_kernel(forceinline=True)
def _tiling(axis: Axis) -> tuple[int, int, int]:
    """Return the width of a tile, and the numbers of tiles across the axis (columns) and along it (bands)."""
    width = min(axis.inner, _WIDTH)
    height = TILE // width - 4
    return width, (axis.inner + width - 1) // width, (axis.n + height - 1) // height


@leaf_kernel
def _sweep(axis: Axis, flux: FluxTables, task: Sweep, thread: int, first: int, end: int) -> None:
    """Update the tiles from `first` to `end`.

    The rows of scratch hold: 0 the states, 1 f of them, 2 dt/h times the whole flux, 3 p, 4 q, and 5 G.
    Face i lies between the states i and i + w.
    """
    n, inner, u = axis.n, axis.inner, task.u
    scratch, seen = task.work[thread], task.extremes[thread]
    width, columns, bands = _tiling(axis)
    tile, transfer, godunov = scratch[0], scratch[2], scratch[5]
    ratio = task.dt / axis.spacing
    line, band, column = first // (bands * columns), first // columns % bands, first % columns
    for _ in range(first, end):
        # Locate the tile: `rows` rows of w cells from `start` on, and its exterior faces `low` and `high`.
        i0, i1 = (n * band // bands, n * (band + 1) // bands) if bands > 1 else (0, n)
        k0 = column * width
        w, rows = min(width, inner - k0), i1 - i0
        origin = line * n * inner + k0
        start, low = origin + i0 * inner, axis.offset + line * inner + k0
        high = low + axis.outer * inner

        # Copy the tile, and two rows at each end: neighbours, periodic images or ghost states.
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
                    ghost = task.ghost[(low if row < 0 else high) + k]
                    if ghost == ghost:  # not NaN
                        tile[(row + 2) * w + k] = ghost

        # Compute the fluxes. Those on the boundary are of first order.
        _waves(flux, scratch, rows, w, ratio, task.cap)
        if task.cap:
            following = start + (w if column + 1 < columns else rows * inner - k0)
            _add_antidiffusion(scratch, rows, w, ratio, task.cap, u[following:], task.out[start:], inner)
        if not axis.periodic:
            for k in range(w if i0 == 0 else 0):
                transfer[w + k] = ratio * godunov[w + k]
                task.outflow[low + k] = -axis.volume * transfer[w + k]
            for k in range(w if i1 == n else 0):
                transfer[(rows + 1) * w + k] = ratio * godunov[(rows + 1) * w + k]
                task.outflow[high + k] = axis.volume * transfer[(rows + 1) * w + k]

        # Update the cells, and go on to the next tile.
        for row in range(runs):
            new, at = task.out[start + row * inner :][:length], (row + 2) * w
            for i in range(0, length, LANES):
                change = load(transfer, at + i) - load(transfer, at + i - w)
                store_some(new, i, length - i, load(tile, at + i) - change)
            if task.is_last:
                min_max(new, seen[2:])
                seen[0], seen[1] = minimum(seen[0], seen[2]), maximum(seen[1], seen[3])
        column += 1
        if column == columns:
            line, band, column = (line, band + 1, 0) if band + 1 < bands else (line + 1, 0, 0)


@leaf_kernel(forceinline=True)
def _copy(source: Floats, first: int, target: Floats, at: int, count: int) -> None:
    """Copy `count` entries from source[first:] to target[at:]."""
    for k in range(0, count, LANES):
        store_some(target, at + k, count - k, load_some(source, first + k, count - k))


@leaf_kernel(forceinline=True)
def _waves(flux: FluxTables, scratch: Floats, rows: int, w: int, ratio: float, cap: float) -> None:
    """Compute G and the Courant numbers p and q. At first order (cap = 0), only G and (dt/h) G."""
    tile, f, transfer, p, q, godunov = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    evaluate(flux.values, flux.parameters, tile[: (rows + 4) * w], flux.face_params, 0, scratch[1:2])
    extremum = first_extremum(flux)
    for i in range(0, (rows + 3) * w, LANES):
        left, right, at_left, at_right = load(tile, i), load(tile, i + w), load(f, i), load(f, i + w)
        g = godunov_shared(flux, extremum, 1.0, left, right, at_left, at_right)
        store(godunov, i, g)
        if cap == 0:
            store(transfer, i, ratio * g)
        else:
            scale = ratio / (right - left)
            store(p, i, minimum(maximum(scale * (at_right - g), 0.0), 1.0))
            store(q, i, minimum(maximum(scale * (at_left - g), 0.0), 1.0))


@leaf_kernel(forceinline=True)
def _add_antidiffusion(
    scratch: Floats, rows: int, w: int, ratio: float, cap: float, next_u: Floats, out: Floats, inner: int
) -> None:
    """Compute dt/h times the whole flux. Meanwhile prefetch the tiles at the start of `next_u` and `out`."""
    tile, transfer, p, q, godunov = scratch[0], scratch[2], scratch[3], scratch[4], scratch[5]
    at, row_end = 0, w if w < inner else TILE
    for i in range(w, (rows + 2) * w, LANES):
        prefetch(next_u, at)
        prefetch(out, at)
        at += LANES
        if at >= row_end:
            at, row_end = row_end - w + inner, row_end + inner
        left, right, p1, q1 = load(tile, i), load(tile, i + w), load(p, i), load(q, i)
        jump, nu, rightward = right - left, maximum(p1, q1), q1 <= p1
        upstream = where(rightward, left - load(tile, i - w), load(tile, i + 2 * w) - right)
        upstream = times_sign(upstream, jump)
        along = where(rightward, load(p, i - w), load(q, i + w))
        against = where(rightward, load(q, i - w), load(p, i + w))
        size = limit_flux(abs(jump), upstream, nu, along, against, cap)
        size = where((along > _STILL) & (upstream > 0) & (minimum(p1, q1) <= _STILL), size, 0.0)
        store(transfer, i, ratio * load(godunov, i) + times_sign(size, jump))


@leaf_kernel(forceinline=True)
def limit_flux(jump: Lanes, upstream: Lanes, nu: Lanes, along: Lanes, against: Lanes, cap: float) -> Lanes:
    """Apply the flux limiter: return the size of the antidiffusion, by the formula at the top of this file.

    `jump` is |d| and `upstream` is |d'|. `along` and `against` are the Courant numbers at the upstream face
    of the waves that run towards this face and away from it. The caller drops the result at extrema of u
    and at sonic points. A classical limiter phi would be nu (1 - nu) phi(upstream / jump) jump / 2.
    """
    third_order = ((2 - nu) * nu * (1 - nu) * jump + (1 + nu) * along * (1 - along) * upstream) * (1 / 6)
    bound = minimum((1 - (along + against)) * upstream, nu * minimum((1 - nu) * cap, jump))
    return maximum(minimum(third_order, bound), 0.0)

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

from ..._core.jit import kernel, leaf_kernel
from ..._core.lanes import least, most
from ..._core.threads import spread
from ..._core.types import Floats
from ..._flux.formula import run
from ..._flux.riemann import Tables, godunov_past, godunov_pick
from .shared import extent, share

TILE, _WIDTH = 4096, 256


class Axis(NamedTuple):
    """The grid is seen as an array (outer, n, inner) whose middle index runs along the axis."""

    outer: int
    n: int
    inner: int
    periodic: bool
    offset: int  # where its exterior faces (2, outer, inner) begin among those of all axes
    spacing: float
    volume: float


@kernel
def sweep(
    axis: Axis,
    flux: Tables,
    u: Floats,
    out: Floats,
    data: Floats,
    crossed: Floats,
    dt: float,
    cap: float,
    last: bool,
    work: Floats,
    ends: Floats,
    threads: int,
) -> None:
    """Write the new values to `out`, and if this sweep is the `last`, each thread's extremes to `ends`.

    `data` and `crossed` are by exterior face, as for the update on any mesh. cap = 0 is first order.
    """
    spread(_sweep, (axis, flux, u, out, data, crossed, dt, cap, last, work, ends), threads)


@leaf_kernel
def _sweep(
    axis: Axis,
    flux: Tables,
    u: Floats,
    out: Floats,
    data: Floats,
    crossed: Floats,
    dt: float,
    cap: float,
    last: bool,
    work: Floats,
    ends: Floats,
    thread: int,
    threads: int,
) -> None:
    n, inner, scratch, seen = axis.n, axis.inner, work[thread], ends[thread]
    width = min(inner, _WIDTH)
    height = TILE // width - 4
    columns, bands = (inner + width - 1) // width, (n + height - 1) // height
    tile, moved = scratch[0], scratch[2]
    lo, hi, ratio = np.inf, -np.inf, dt / axis.spacing
    for job in range(*share(0, axis.outer * bands * columns, thread, threads)):
        line, band, column = job // (bands * columns), job // columns % bands, job % columns
        i0, i1, k0 = n * band // bands, n * (band + 1) // bands, column * width
        w, rows = min(width, inner - k0), i1 - i0
        origin = line * n * inner + k0
        low = axis.offset + line * inner + k0
        high = low + axis.outer * inner

        _copy(u[origin + i0 * inner :], inner, tile[2 * w :], w, rows, w)
        for row in (-2, -1, rows, rows + 1):
            i = (i0 + row) % n if axis.periodic else min(max(i0 + row, 0), n - 1)
            _copy(u[origin + i * inner :], inner, tile[(row + 2) * w :], w, np.int64(1), w)
            if not axis.periodic and i != i0 + row:
                for k in range(w):
                    datum = data[(low if row < 0 else high) + k]
                    if datum == datum:
                        tile[(row + 2) * w + k] = datum
        _fluxes(flux, scratch, rows, w, ratio, cap)
        if not axis.periodic:
            for k in range(w if i0 == 0 else 0):
                moved[w + k] = ratio * scratch[5, w + k]
                crossed[low + k] = -axis.volume * moved[w + k]
            for k in range(w if i1 == n else 0):
                moved[(rows + 1) * w + k] = ratio * scratch[5, (rows + 1) * w + k]
                crossed[high + k] = axis.volume * moved[(rows + 1) * w + k]

        runs, length = (1, rows * w) if w == inner else (rows, w)
        for row in range(runs):
            old, behind, ahead = tile[(row + 2) * w :], moved[(row + 1) * w :], moved[(row + 2) * w :]
            start = origin + (i0 + row) * inner
            new = out[start : start + length]
            for i in range(length):
                new[i] = old[i] - (ahead[i] - behind[i])
            if last:
                extent(new, seen)
                lo, hi = least(lo, seen[0]), most(hi, seen[1])
    seen[0], seen[1] = lo, hi


@leaf_kernel
def _copy(
    source: Floats, source_stride: int, target: Floats, target_stride: int, rows: int, width: int
) -> None:
    if source_stride == target_stride == width:
        rows, width = 1, rows * width
    for row in range(rows):
        a, b = source[row * source_stride :], target[row * target_stride :]
        for k in range(width):
            b[k] = a[k]


@leaf_kernel
def _fluxes(flux: Tables, scratch: Floats, rows: int, w: int, ratio: float, cap: float) -> None:
    """From the states in row 0, put dt/h times the flux in row 2, and G alone in row 5.

    Face i lies between entries i and i + w.
    """
    tile, f, moved, p, q, plain = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4], scratch[5]
    run(flux.values, flux.parameters, tile[: (rows + 4) * w], flux.leaves, 0, scratch[1:2])
    right, at_right, n = tile[w:], f[w:], (rows + 3) * w
    state, value = (flux.where[0, 0], flux.height[0, 0]) if len(flux.where) else (np.nan, 0.0)
    for i in range(n):
        plain[i] = godunov_past(
            tile[i], right[i], godunov_pick(tile[i], right[i], f[i], at_right[i]), state, value
        )
    for e in range(1, len(flux.where)):
        state, value = flux.where[e, 0], flux.height[e, 0]
        for i in range(n):
            plain[i] = godunov_past(tile[i], right[i], plain[i], state, value)
    if cap == 0:
        for i in range(n):
            moved[i] = ratio * plain[i]
        return
    for i in range(n):
        scale = ratio / (right[i] - tile[i])
        p[i] = least(most(scale * (at_right[i] - plain[i]), 0.0), 1.0)
        q[i] = least(most(scale * (f[i] - plain[i]), 0.0), 1.0)
    u1, u2, u3, p1, p2, q1, q2 = tile[w:], tile[2 * w :], tile[3 * w :], p[w:], p[2 * w :], q[w:], q[2 * w :]
    base, total = plain[w:], moved[w:]
    for i in range(n - 2 * w):
        jump, nu, rightward = u2[i] - u1[i], p1[i] + q1[i], q1[i] == 0
        behind, ahead = u1[i] - tile[i], u3[i] - u2[i]
        p0, q0, p3, q3 = p[i], q[i], p2[i], q2[i]
        upstream = behind if rightward else ahead
        upstream = upstream if jump > 0 else -upstream
        along, both = (p0, p0 + q0) if rightward else (q3, p3 + q3)
        size = ((2 - nu) * nu * (1 - nu) * abs(jump) + (1 + nu) * along * (1 - along) * upstream) * (1 / 6)
        size = least(least(size, (1 - both) * upstream), nu * least((1 - nu) * cap, abs(jump)))
        size = most(size, 0.0) if (along > 0) & (upstream > 0) & (rightward | (p1[i] == 0)) else 0.0
        total[i] = ratio * base[i] + (size if jump > 0 else -size)

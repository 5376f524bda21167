"""Extrema and slope bounds of fluxes F(u) = sum of w_k g_k(u) over a range of states."""

import numpy as np

from ..._core.errors import InputError
from ..._core.jit import kernel
from ..._core.types import Floats, Indices
from ..trace.codegen import Formula, evaluate

_SPAN = 64  # knots in a stretch that is passed over whole if F' cannot vanish in it


def knots_for(formula: Formula, count: int) -> Floats:
    """Even states across the range, and one inside each piece of a broken line."""
    lo, hi = formula.parameters[:2]
    knots = np.linspace(lo, hi, count + 1)
    if len(formula.breaks):
        breaks = np.unique(formula.breaks)
        inside = (breaks[1:] + breaks[:-1]) / 2
        knots = np.sort(np.append(knots, inside[(lo < inside) & (inside < hi)]))
    return knots


def slope_range(formula: Formula, knots: Floats, leaf: Floats) -> tuple[Floats, bool, float]:
    """The least and greatest slope (K, 2) of each g_k, whether all are convex or concave, and `_bend_length`.

    Raises InputError where a g_k is not finite, jumps or is infinitely steep.
    """
    bounds = np.empty((formula.size, 2))
    values, slopes = _sample(formula, knots, leaf)
    for k in range(formula.size):
        for side, sign in enumerate((-1.0, 1.0)):
            bounds[k, side] = sign * _steepest(formula, leaf, k, sign, knots, values[k], slopes[k])
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)[:, 1:-1]
    bend = np.diff(slopes, axis=1)
    noise = 1e-9 * np.abs(bounds).max(axis=1, keepdims=True)
    bent = (bend < -noise).any(axis=1) & (bend > noise).any(axis=1)
    lengths = [_bend_length(knots[1:-1], slopes[k], float(noise[k, 0])) for k in np.flatnonzero(bent)]
    return bounds, not bent.any(), min(lengths, default=np.inf)


def _bend_length(states: Floats, slopes: Floats, noise: float) -> float:
    """The least change of u over which g goes from bending markedly one way to bending the other."""
    bend = np.diff(slopes)
    at = np.flatnonzero(np.abs(bend) > noise)
    starts = np.flatnonzero(np.diff(np.sign(bend[at]), prepend=0))
    turn = np.add.reduceat(np.abs(bend[at]), starts)
    centres = np.add.reduceat(np.abs(bend[at]) * states[at], starts) / turn
    marked = turn > 0.05 * np.maximum.reduceat(np.maximum(np.abs(slopes[at]), np.abs(slopes[at + 1])), starts)
    return float(np.diff(centres)[marked[:-1] & marked[1:]].min(initial=np.inf))


def _sample(formula: Formula, states: Floats, leaf: Floats) -> tuple[Floats, Floats]:
    face_params = np.repeat(leaf[:, None], len(states), axis=1)
    values = formula(states, face_params)
    if not np.isfinite(values).all():
        lo, hi = formula.parameters[:2]
        raise InputError(
            f"The flux is NaN or infinite at u = {states[np.isfinite(values).all(axis=0).argmin()]:.6g}. "
            f"It must be finite for all states from {lo:.6g} to {hi:.6g}."
        )
    return values, formula(states, face_params, slopes=True)


def _steepest(
    formula: Formula, leaf: Floats, k: int, sign: float, states: Floats, values: Floats, slopes: Floats
) -> float:
    """The greatest of sign g_k'. Zooms in on the steepest chord until the slopes account for it."""
    # The last part is the round-off of terms of size 1 that cancel, as in log(1 + u).
    cancelled = 1e-15 * np.abs(slopes[np.isfinite(slopes)]).max(initial=0.0)
    noise = 16 * np.spacing(np.abs(values).max()) + 1e-11 * np.ptp(values) + cancelled
    best, before = -np.inf, np.nan
    for _ in range(8):
        widths = np.diff(states)
        with np.errstate(all="ignore"):
            chords = np.where(widths > 0, (sign * np.diff(values) - noise) / widths, -np.inf)
        best = max(best, (sign * slopes[np.isfinite(slopes)]).max(initial=-np.inf))
        i = int(chords.argmax())
        settled = chords[i] <= best + 1e-3 * abs(best) and chords[i] <= before + 0.1 * abs(before)
        if settled or not np.isfinite(chords[i]):
            return best if np.isfinite(best) else 0.0
        before = chords[i]
        states = np.linspace(states[max(i - 1, 0)], states[min(i + 2, len(states) - 1)], 65)
        values, slopes = (rows[k] for rows in _sample(formula, states, leaf))
    raise InputError(
        f"The flux jumps, or is infinitely steep, near u = {states[32]:.6g}, so waves there have no "
        "finite speed. It must be Lipschitz in u: smooth it there."
    )


def survey(
    formula: Formula, weights: Floats, face_params: Floats, knots: Floats
) -> tuple[Floats, Floats, Floats]:
    """Where (E, n) each F has its extrema, F there (E, n), and bounds (2, n) on its slope.

    Extrema are in rising order, kinks included, and padded with NaN.
    """
    bounds = np.empty((2, weights.shape[1]))
    found = _scan(formula.slopes, formula.parameters, weights, face_params, knots, bounds)
    face, rank, sign, below, above = found.T
    where = np.full((rank.max(initial=-1) + 1, weights.shape[1]), np.nan)
    height = where.copy()
    for start in range(0, len(face), 8192):  # in pieces that stay in the cache
        part = slice(start, start + 8192)
        w, a = weights[:, face[part]], np.ascontiguousarray(face_params[:, face[part]])
        u = _bisect(
            formula.slopes, formula.parameters, w * sign[part], a, knots[below[part]], knots[above[part]]
        )
        where[rank[part], face[part]] = u
        height[rank[part], face[part]] = (w * formula(u, a)).sum(axis=0)
    return where, height, bounds


@kernel
def _bisect(
    slopes: int, parameters: Floats, weights: Floats, face_params: Floats, lo: Floats, hi: Floats
) -> Floats:
    """The state between lo and hi where F' stops being positive."""
    middle, total, g = np.empty(len(lo)), np.empty(len(lo)), np.empty((len(weights), len(lo)))
    for _ in range(48):
        for i in range(len(lo)):
            middle[i], total[i] = 0.5 * (lo[i] + hi[i]), 0.0
        evaluate(slopes, parameters, middle, face_params, 0, g)
        for k in range(len(weights)):
            for i in range(len(lo)):
                total[i] += weights[k, i] * g[k, i]
        for i in range(len(lo)):
            lo[i], hi[i] = (middle[i], hi[i]) if total[i] > 0 else (lo[i], middle[i])
    return hi


@kernel
def _scan(
    slopes: int, parameters: Floats, weights: Floats, face_params: Floats, knots: Floats, bounds: Floats
) -> Indices:
    """Rows (face, rank, sign of F' before, knot below, knot above) for each change of sign of F'."""
    size, last = len(weights), len(knots) - 1
    stretches = (last + _SPAN - 1) // _SPAN
    g, leaf = np.empty((size, last + 1)), np.empty((len(face_params), last + 1))
    sag, top = np.empty((size, stretches)), np.empty(size)
    found, count = np.empty(640, np.int32), 0
    for face in range(weights.shape[1]):
        fresh = face == 0
        for k in range(len(face_params)):
            fresh |= face_params[k, face] != face_params[k, face - 1]
        if fresh:
            for k in range(len(face_params)):
                for j in range(last + 1):
                    leaf[k, j] = face_params[k, face]
            evaluate(slopes, parameters, knots, leaf, 0, g)
            _measure_sag(g, sag, top)
        scale = 0.0
        for k in range(size):
            scale += abs(weights[k, face]) * top[k]
        noise, least, most, sign, since, rank = 1e-14 * scale, np.inf, -np.inf, 0, 0, 0
        for stretch in range(stretches):
            first, end = stretch * _SPAN, min(stretch * _SPAN + _SPAN, last)
            a, b, slack = 0.0, 0.0, 0.0
            for k in range(size):
                w = weights[k, face]
                a, b, slack = a + w * g[k, first], b + w * g[k, end], slack + abs(w) * sag[k, stretch]
            if slack <= 0.005 * scale:  # F' is within `slack` of its chord: look only where that is near 0
                least, most = min(least, min(a, b) - slack), max(most, max(a, b) + slack)
                if min(a, b) > slack + noise or max(a, b) < -slack - noise or scale == 0:
                    sign, since = (1 if a > 0 else -1), end
                    continue
                if abs(b - a) > slack + noise:
                    root, reach = first + (end - first) * a / (a - b), _SPAN * (slack + noise) / abs(b - a)
                    first, end = max(first, int(root - reach) - 1), min(end, int(root + reach) + 2)
            for j in range(first, end + 1):
                slope = 0.0
                for k in range(size):
                    slope += weights[k, face] * g[k, j]
                least, most = min(least, slope), max(most, slope)
                if abs(slope) > noise:
                    if sign * slope < 0:
                        if count + 5 > len(found):
                            found = np.concatenate((found, found))
                        found[count], found[count + 1], found[count + 2] = face, rank, sign
                        found[count + 3], found[count + 4] = since, j
                        count, rank = count + 5, rank + 1
                    sign, since = (1 if slope > 0 else -1), j
        bounds[0, face], bounds[1, face] = least, most
    return found[:count].reshape(-1, 5)


@kernel
def _measure_sag(g: Floats, sag: Floats, top: Floats) -> None:
    """How far each g_k' strays from its chord in each stretch, and its largest size."""
    for k in range(len(g)):
        top[k] = 0.0
        for j in range(g.shape[1]):
            g[k, j] = g[k, j] if abs(g[k, j]) < np.inf else 0.0  # 0/0 at a single state
            top[k] = max(top[k], abs(g[k, j]))
        for stretch in range(sag.shape[1]):
            first, end = stretch * _SPAN, min(stretch * _SPAN + _SPAN, g.shape[1] - 1)
            rise, worst = (g[k, end] - g[k, first]) / (end - first), 0.0
            for j in range(first, end):
                worst = max(worst, abs(g[k, j] - g[k, first] - rise * (j - first)))
            sag[k, stretch] = worst

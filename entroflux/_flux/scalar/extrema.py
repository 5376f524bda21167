"""Extrema and wave-speed bounds of fluxes F(u) = sum of w_k g_k(u) over a range of states.

Godunov's flux needs the interior extrema of F, and the time step needs bounds on F'. Both come from F' at
closely spaced sample states: each change of its sign brackets an extremum, which bisection then refines.
"""

import numpy as np

from ..._core import Floats, Indices, InputError
from ..._core.jit import kernel
from ..trace.codegen import Formula, evaluate

_SPAN = 64  # samples in a block that is skipped whole if F' cannot vanish in it
_STRAIGHT = 0.005  # of max |F'|: a block in which F' is this near its chord is bounded by that chord
_END_MARGIN = 1e-11  # of the range: a kink this near an end is reached by round-off alone
_KINK = 1e-3  # of max |g'|: a change of slope within that margin which no smooth flux makes
_MISSED = 1e-3  # of max |g'|: a slope this far outside those of the samples beside it was missed by them
_BATCH = 8192  # extrema that are refined at once, so that their arrays stay in the cache


def sample_states(formula: Formula, count: int, params: Floats) -> Floats:
    """Return rising states: `count` + 1 evenly spaced ones, and one inside each segment of a table.

    If the range ends on a kink, the end sample moves just inside. The slope beyond the kink would
    otherwise set the time step or not, as round-off falls. `params` (L,) are those of one face.
    """
    lo, hi = formula.parameters[:2]
    states = np.linspace(lo, hi, count + 1)
    inner = np.array([lo, hi]) + _END_MARGIN * (hi - lo) * np.array([1, -1])
    slopes = formula.on_face(np.append(inner, states[:: count // 32]), params, slopes=True)
    slopes[~np.isfinite(slopes)] = np.nan  # an infinite slope stays among the samples, to be refused
    speed = np.fmax.reduce(np.abs(slopes), axis=1, keepdims=True)
    kinked = (np.abs(slopes[:, :2] - slopes[:, [2, -1]]) > _KINK * speed).any(axis=0)
    states[[0, -1]] = np.where(kinked, inner, (lo, hi))
    states = _with_fine_scales(formula, states, params)
    if len(formula.breaks):
        breaks = np.unique(formula.breaks)
        middles = (breaks[1:] + breaks[:-1]) / 2
        states = np.sort(np.append(states, middles[(lo < middles) & (middles < hi)]))
    return states


def near_states(lo: float, hi: float, typical: Floats, per_octave: int = 4) -> Floats:
    """Return states at distances from 1/256 down to 1e-15 of the range, about its ends, 0 and `typical`."""
    distances = (hi - lo) * 2.0 ** -np.arange(8, 50, 1 / per_octave)
    states = np.add.outer(np.r_[lo, hi, 0.0, typical], np.r_[-distances, distances]).ravel()
    return states[(lo < states) & (states < hi)]


def _with_fine_scales(formula: Formula, states: Floats, params: Floats) -> Floats:
    """Add `near_states` to the even `states`, if g' does things there that the even samples miss."""
    lo, hi = states[[0, -1]]
    near = near_states(lo, hi, formula.typical_states, per_octave=1)
    spacing = (hi - lo) / (len(states) - 1) or 1.0
    before = np.minimum((near - lo) / spacing, len(states) - 2).astype(int)
    slopes, *pair = np.split(
        formula.on_face(np.r_[near, states[before], states[before + 1]], params, True), 3, axis=1
    )
    beside = np.array(pair)
    with np.errstate(invalid="ignore"):
        beyond = np.maximum(slopes - beside.max(axis=0), beside.min(axis=0) - slopes)
        missed = beyond > _MISSED * np.abs(beside).max(axis=(0, 2), initial=0.0)[:, None]
    if not missed.any():
        return states
    states = np.union1d(states, near_states(lo, hi, formula.typical_states))
    return states[np.diff(states, prepend=-np.inf) > 1e3 * np.spacing(np.abs(states))]


def slope_range(formula: Formula, states: Floats, params: Floats) -> tuple[Floats, Floats]:
    """Return min and max of each g_k' (K, 2), and g_k' at `states` (K, n) with 0 where it is undefined.

    `params` (L,) are those of one face. Refuse a g_k that is not finite, jumps or is infinitely steep.
    """
    values, slopes = _sample(formula, states, params)
    bounds = [
        [sign * _steepest(formula, params, k, sign, states, values[k], slopes[k]) for sign in (-1.0, 1.0)]
        for k in range(formula.size)
    ]
    return np.array(bounds), np.where(np.isfinite(slopes), slopes, 0.0)


def not_lipschitz(what: str, state: float) -> InputError:
    """Return the error for a flux that has no finite wave speed near `state`."""
    return InputError(
        f"The {what} jumps, or is infinitely steep, near u = {state:.6g}, so waves there have no "
        "finite speed. It must be Lipschitz in u: smooth it there."
    )


def _sample(formula: Formula, states: Floats, params: Floats) -> tuple[Floats, Floats]:
    """Return g_k and g_k' (K, n) on one face. Refuse values that are not finite."""
    values = formula.on_face(states, params)
    if not np.isfinite(values).all():
        lo, hi = formula.parameters[:2]
        raise InputError(
            f"The flux is NaN or infinite at u = {states[np.isfinite(values).all(axis=0).argmin()]:.6g}. "
            f"It must be finite for all states from {lo:.6g} to {hi:.6g}."
        )
    return values, formula.on_face(states, params, slopes=True)


def _steepest(
    formula: Formula, params: Floats, k: int, sign: float, states: Floats, values: Floats, slopes: Floats
) -> float:
    """Return the maximum of sign * g_k', by zooming in on the steepest chord.

    The zoom ends when a sampled slope matches that chord to 0.1%, and the chord has grown by under 10%.
    A chord that keeps growing marks a jump or an infinite slope.
    """
    # The round-off of terms of size 1 that cancel, as in log(1 + u).
    cancelled = 1e-15 * np.abs(slopes[np.isfinite(slopes)]).max(initial=0.0)
    noise = 16 * np.spacing(np.abs(values).max()) + 1e-11 * np.ptp(values) + cancelled
    best, previous = -np.inf, np.nan
    for _ in range(8):
        widths = np.diff(states)
        with np.errstate(all="ignore"):
            chords = np.where(widths > 0, (sign * np.diff(values) - noise) / widths, -np.inf)
        best = max(best, (sign * slopes[np.isfinite(slopes)]).max(initial=-np.inf))
        i = int(chords.argmax())
        settled = chords[i] <= best + 1e-3 * abs(best) and chords[i] <= previous + 0.1 * abs(previous)
        if settled or not np.isfinite(chords[i]):
            return best if np.isfinite(best) else 0.0
        previous = chords[i]
        states = np.linspace(states[max(i - 1, 0)], states[min(i + 2, len(states) - 1)], 65)
        values, slopes = (rows[k] for rows in _sample(formula, states, params))
    raise not_lipschitz("flux", states[32])


def find_extrema(
    formula: Formula, weights: Floats, face_params: Floats, states: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return the states (E, n) of the extrema on n faces, F there (E, n), and min and max of F' (2, n).

    `weights` is (K, n), `face_params` (L, n), and `states` come from `sample_states`. The extrema of a face
    are in rising order, include kinks, and are padded with NaN.
    """
    bounds = np.empty((2, weights.shape[1]))
    found = _sign_changes(formula.slopes, formula.parameters, weights, face_params, states, bounds)
    face, rank, sign, below, above = found.T
    where = np.full((rank.max(initial=-1) + 1, weights.shape[1]), np.nan)
    height = where.copy()
    for start in range(0, len(face), _BATCH):
        part = slice(start, start + _BATCH)
        w, a = weights[:, face[part]], np.ascontiguousarray(face_params[:, face[part]])
        lo, hi = states[below[part]], states[above[part]]
        u = _bisect(formula.slopes, formula.parameters, w * sign[part], a, lo, hi)
        where[rank[part], face[part]] = u
        height[rank[part], face[part]] = (w * formula(u, a)).sum(axis=0)
    return where, height, bounds


@kernel
def _bisect(
    slopes: int, parameters: Floats, weights: Floats, face_params: Floats, lo: Floats, hi: Floats
) -> Floats:
    """Return, for each column of `weights`, the state in [lo, hi] at which F' stops being positive."""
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
def _sign_changes(
    slopes: int, parameters: Floats, weights: Floats, face_params: Floats, states: Floats, bounds: Floats
) -> Indices:
    """Return a row for each change of sign of F', and write min and max of F' into `bounds` (2, n).

    A row is (face, index among the face's extrema, sign of F' before, sample below, sample above).
    """
    size, last = len(weights), len(states) - 1
    n_blocks = (last + _SPAN - 1) // _SPAN
    g, params = np.empty((size, last + 1)), np.empty((len(face_params), last + 1))
    sag, speeds = np.empty((size, n_blocks)), np.empty(size)
    found, count = np.empty(640, np.int32), 0
    for face in range(weights.shape[1]):
        params_changed = face == 0
        for k in range(len(face_params)):
            params_changed |= face_params[k, face] != face_params[k, face - 1]
        if params_changed:
            for k in range(len(face_params)):
                for j in range(last + 1):
                    params[k, j] = face_params[k, face]
            evaluate(slopes, parameters, states, params, 0, g)
            _measure_sag(g, sag, speeds)
        scale = 0.0
        for k in range(size):
            scale += abs(weights[k, face]) * speeds[k]
        noise = 1e-14 * scale  # a slope this small has no sign
        lowest, highest = np.inf, -np.inf
        sign, since = 0, 0  # the last sign of F', and the last sample that had it
        rank = 0
        for block in range(n_blocks):
            first, end = block * _SPAN, min(block * _SPAN + _SPAN, last)
            a, b, slack = 0.0, 0.0, 0.0
            for k in range(size):
                w = weights[k, face]
                a, b, slack = a + w * g[k, first], b + w * g[k, end], slack + abs(w) * sag[k, block]
            if slack <= _STRAIGHT * scale:  # F' is within `slack` of its chord: search where that is near 0
                lowest, highest = min(lowest, min(a, b) - slack), max(highest, max(a, b) + slack)
                if min(a, b) > slack + noise or max(a, b) < -slack - noise or scale == 0:
                    sign, since = (1 if a > 0 else -1), end
                    continue
                if abs(b - a) > slack + noise:
                    root = first + (end - first) * a / (a - b)
                    reach = _SPAN * (slack + noise) / abs(b - a)
                    first, end = max(first, int(root - reach) - 1), min(end, int(root + reach) + 2)
            for j in range(first, end + 1):
                slope = 0.0
                for k in range(size):
                    slope += weights[k, face] * g[k, j]
                lowest, highest = min(lowest, slope), max(highest, slope)
                if abs(slope) > noise:
                    if sign * slope < 0:
                        if count + 5 > len(found):
                            found = np.concatenate((found, found))
                        found[count], found[count + 1], found[count + 2] = face, rank, sign
                        found[count + 3], found[count + 4] = since, j
                        count, rank = count + 5, rank + 1
                    sign, since = (1 if slope > 0 else -1), j
        bounds[0, face], bounds[1, face] = lowest, highest
    return found[:count].reshape(-1, 5)


@kernel
def _measure_sag(g: Floats, sag: Floats, speeds: Floats) -> None:
    """Set `sag` (K, blocks) to the distance of each g_k' from its chord, and `speeds` (K,) to max |g_k'|.

    `g` (K, n) holds the slopes at the sample states. Those that are not finite are set to 0.
    """
    for k in range(len(g)):
        speeds[k] = 0.0
        for j in range(g.shape[1]):
            g[k, j] = g[k, j] if abs(g[k, j]) < np.inf else 0.0  # 0/0 at a single state
            speeds[k] = max(speeds[k], abs(g[k, j]))
        for block in range(sag.shape[1]):
            first, end = block * _SPAN, min(block * _SPAN + _SPAN, g.shape[1] - 1)
            rise, worst = (g[k, end] - g[k, first]) / (end - first), 0.0
            for j in range(first, end):
                worst = max(worst, abs(g[k, j] - g[k, first] - rise * (j - first)))
            sag[k, block] = worst

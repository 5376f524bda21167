"""How far a flux is from convex, which sets the strength of Le Roux's cap on second-order increments.

Limited schemes can converge to a wrong solution if the flux is neither convex nor concave. The measure is

    nonconvexity = min(height of g above a chord, depth of g below a chord) / (max |g'| * range of u).

It is continuous in the values of g and in the range, as the signs of g'' are not. It also estimates the
relative error in the wave speeds of a wrong solution, so the cap can fade out as the measure vanishes.
"""

import numpy as np

from ..._core import Floats, Indices

_NO_CAP = 1e-7  # nonconvexity up to which there is no cap: above the error of a tabulated flux
_FULL_CAP = 1e-5  # nonconvexity from which the cap is full: a wrong wave would show on a fine mesh
_BEND_NOISE = 1e-9  # of max |g'|: the round-off in the difference of two neighbouring slopes
_FAINT_ARC = 1e-6  # of max |g'|: an arc that turns less is noise in the data, such as a table's last digit
_MARKED_ARC = 0.04, 0.05  # of an arc's own slope: the turn over which it goes from unimportant to marked


def chord_gaps(values: Floats) -> Floats:
    """Return how far each g_k dips below its chords and how far it rises above them, as (2, K).

    `values` (K, 2**m + 1) are at evenly spaced states. Chords of every length 2**j are tested at their
    middles. The round-off of the values is taken off.
    """
    strides = 2 ** np.arange(values.shape[1].bit_length() - 1)
    gaps = np.hstack([np.diff(values[:, ::stride], 2) for stride in strides]) / 2
    noise = 16 * np.spacing(np.abs(values).max(axis=1))
    return np.maximum(np.array([gaps.max(axis=1), -gaps.min(axis=1)]) - noise, 0.0)


def cap_strength(relative_gaps: Floats) -> float:
    """Return the strength of the cap, from 0 to 1, for `chord_gaps` (2, K) over speed times range.

    A weighted sum of the g_k may be non-convex if one g_k is, or if two of them are curved.
    """
    second_most_curved = np.sort(relative_gaps.max(axis=0))[:-1].max(initial=0.0)
    nonconvexity = max(relative_gaps.min(axis=0).max(), second_most_curved)
    return float(np.interp(nonconvexity, (_NO_CAP, _FULL_CAP), (0.0, 1.0)))


def inflection_width(states: Floats, slopes: Floats) -> float:
    """Return the least distance in u from a markedly convex arc of g to a markedly concave one next to it.

    `slopes` (n,) are g' at `states` (n,). The distance is infinite if there is no such pair.
    """
    bends = np.diff(slopes)
    speed = np.abs(slopes).max()
    bent = np.flatnonzero(np.abs(bends) > _BEND_NOISE * speed)
    if not bends[bent].min(initial=0.0) < 0 < bends[bent].max(initial=0.0):
        return np.inf
    starts, turns = _arcs(bends[bent])
    bent = bent[np.repeat(turns > _FAINT_ARC * speed, np.diff(starts, append=len(bent)))]
    starts, turns = _arcs(bends[bent])
    centres = np.add.reduceat(np.abs(bends[bent]) * states[bent], starts) / turns
    steepest = np.maximum.reduceat(np.maximum(np.abs(slopes[bent]), np.abs(slopes[bent + 1])), starts)
    marked = np.interp(turns / steepest, _MARKED_ARC, (0.0, 1.0))
    with np.errstate(divide="ignore"):
        return float((np.diff(centres) / np.minimum(marked[:-1], marked[1:])).min(initial=np.inf))


def _arcs(bends: Floats) -> tuple[Indices, Floats]:
    """Split changes of slope into runs of one sign. Return where each run starts, and its total turn."""
    starts = np.flatnonzero(np.diff(np.sign(bends), prepend=0))
    return starts, np.add.reduceat(np.abs(bends), starts)

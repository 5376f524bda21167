"""The mean of k(u) between two states.

With it the two-point flux is a difference of Kirchhoff's potential, the integral of k. That is
monotone in both states, and lets a front move into cells where k vanishes.
"""

from collections.abc import Callable

import numpy as np

from ...._core import Floats
from ...._flux.scalar.state_range import Interval

_GAUSS = ((0.5 - 0.15**0.5, 5 / 18), (0.5, 8 / 18), (0.5 + 0.15**0.5, 5 / 18))
_INTERVALS = 4096  # of the table: about seven digits for a smooth k


def gauss_mean(k: Callable[[Floats], Floats], left: Floats, right: Floats) -> Floats:
    """Return the mean of a smooth k, which may differ from face to face, by three Gauss points."""
    return np.sum([weight * k(left + s * (right - left)) for s, weight in _GAUSS], axis=0)


def table_mean(k: Callable[[Floats], Floats], left: Floats, right: Floats, states: Interval) -> Floats:
    """Return the mean of one k for all faces, which may jump, from a piecewise linear table over `states`."""
    lo, hi = states
    values = k(np.linspace(lo, hi, _INTERVALS + 1))
    rises, potential = np.diff(values), np.append(0.0, np.cumsum(values[1:] + values[:-1]) / 2)
    ends = (
        (np.array([np.minimum(left, right), np.maximum(left, right)]) - lo) / ((hi - lo) or 1.0) * _INTERVALS
    )
    i, j = np.minimum(ends.astype(int), _INTERVALS - 1)
    a, b = ends[0] - i, ends[1] - j
    # The two partial intervals are summed apart from the whole ones, so that close states do not cancel.
    integral = (1 - a) * (values[i] + rises[i] * (1 + a) / 2) + b * (values[j] + rises[j] * b / 2)
    integral += potential[j] - potential[i + 1]
    width = np.where(i < j, (1 - a) + b + (j - i - 1), 1.0)
    return np.where(i < j, integral / width, values[i] + rises[i] * (a + b) / 2)

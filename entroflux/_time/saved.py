"""The times at which a run is saved."""

import math
from typing import Any

import numpy as np

from .._core import InputError, floats, number

_MOST_FRAMES = 1_000_000
_ROUND_OFF = 1e-12  # times closer than this, relative to their size, differ by round-off only
_SLIVER = 1e-6  # of an interval; a multiple this close to the end is the end


def saved_times(t_end: float, save_every: Any) -> list[float]:
    """Return the increasing times from 0 to `t_end` to save. `save_every` is an interval, a list or None."""
    if save_every is None:
        wanted = []
    elif isinstance(save_every, list | tuple | range) or np.ndim(save_every) > 0:
        wanted = sorted(floats(save_every, "times in save_every").ravel().tolist())
        for t in wanted:
            if not 0 <= t <= t_end * (1 + _ROUND_OFF):
                raise InputError(f"save_every lists the time {t:g}, which is not between 0 and {t_end:g}.")
    else:
        every = number(save_every, "save_every", above=0)
        if t_end / every > _MOST_FRAMES:
            raise InputError(
                f"save_every = {every:g} would save {t_end / every:.3g} frames; the limit is "
                f"{_MOST_FRAMES:,}. It is an interval of time: try {t_end / 100:g}."
            )
        wanted = [_short_decimal(k * every) for k in range(math.ceil(t_end / every - _SLIVER))]
    times = [0.0]
    for t in wanted:
        if later(t, times[-1]) and later(t_end, t):
            times.append(t)
    return [*times, t_end] if t_end > 0 else times


def later(a: float, b: float) -> bool:
    """Return whether time `a` is after `b` by more than round-off."""
    return a - b > _ROUND_OFF * a


def _short_decimal(t: float) -> float:
    """Return the short decimal that `t` stands for, if there is one: 0.3 for 3 * 0.1."""
    short = float(f"{t:.12g}")
    return short if abs(short - t) <= 2 * np.spacing(t) else t

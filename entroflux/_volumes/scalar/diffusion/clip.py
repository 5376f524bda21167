"""Keeps the bounds where a step that is not monotone has left them.

No linear scheme is both monotone and consistent on all skewed meshes, nor of second order in time.
The values are clipped, and the mass that this makes or loses is taken back from the cells that the
step has changed. In L1 that moves the values by at most twice their error, so the order stands.
"""

import numpy as np

from ...._core.types import Floats
from ...._results.report import Report

_SUSPECT = 0.05


def clip_and_redistribute(
    new: Floats, old: Floats, mass: Floats, crossed: Floats, lo: float, hi: float
) -> float:
    """Bring `new` into [lo, hi], where `old` is, and return the mass that was moved.

    What the cells cannot make up for has wrongly `crossed` the boundary, and is taken off that.
    """
    if lo <= new.min() and new.max() <= hi:
        return 0.0
    excess = new.copy()
    excess -= np.clip(new, lo, hi, out=new)
    spare = float((mass * excess).sum())
    room = np.minimum(hi - new if spare > 0 else new - lo, np.abs(new - old))
    capacity = float((mass * room).sum())
    taken = min(max(spare, -capacity), capacity)
    if taken:
        np.clip(new + taken / capacity * room, lo, hi, out=new)
    if taken != spare and crossed.any():
        crossed += (spare - taken) * np.abs(crossed) / np.abs(crossed).sum()
    return float((mass * np.abs(excess)).sum())


def report_clipping(report: Report, repaired: float, moved: float) -> Report:
    """The report, with the mass that `clip_and_redistribute` has moved as a share of what the scheme has."""
    share, entries = repaired / (moved or 1.0), dict(report)
    warnings = list(entries.pop("warnings"))
    if share > _SUSPECT:
        warnings.append(
            f"Diffusion left the bounds, and {share:.0%} of the mass that it moved had to be put back. "
            "Take shorter steps if dt is fixed, or else use a mesh whose cells are less skewed."
        )
    return Report(report.title, warnings, **entries, diffusion_repaired=share)

"""Clipping and redistribution, which restore the bounds after a step that is not monotone.

No linear scheme is both monotone and consistent on all skewed meshes, nor of second order in time.
The values are clipped, and the mass that this makes or loses is taken back from the cells that the
step has changed. In L1 that moves the values by at most twice their error, so the order stands.
"""

import numpy as np

from ...._core import Floats
from ...._results.report import Report

_SUSPECT = 0.05  # of the diffused mass; redistributing more means that the scheme is not accurate


def clip_and_redistribute(
    new: Floats, old: Floats, mass: Floats, outflow: Floats, lo: float, hi: float
) -> float:
    """Bring `new` into [lo, hi], where `old` is, and return the mass that was moved.

    What the cells cannot make up for has wrongly left through the boundary, so `outflow` is corrected.
    """
    if lo <= new.min() and new.max() <= hi:
        return 0.0
    excess = new.copy()
    excess -= np.clip(new, lo, hi, out=new)
    surplus = float((mass * excess).sum())
    room = np.minimum(hi - new if surplus > 0 else new - lo, np.abs(new - old))
    total_room = float((mass * room).sum())
    taken = min(max(surplus, -total_room), total_room)
    if taken:
        np.clip(new + taken / total_room * room, lo, hi, out=new)
    if taken != surplus and outflow.any():
        outflow += (surplus - taken) * np.abs(outflow) / np.abs(outflow).sum()
    return float((mass * np.abs(excess)).sum())


def report_clipping(report: Report, redistributed: float, moved: float) -> Report:
    """Return `report` with the mass that was `redistributed`, as a share of what the scheme `moved`."""
    share, entries = redistributed / (moved or 1.0), dict(report)
    warnings = list(entries.pop("warnings"))
    if share > _SUSPECT:
        warnings.append(
            f"Diffusion left the bounds, and {share:.0%} of the mass that it moved had to be put back. "
            "Take shorter steps if dt is fixed, or else use a mesh whose cells are less skewed."
        )
    return Report(report.title, warnings, **entries, diffusion_repaired=share)

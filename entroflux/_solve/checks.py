"""The checks that the driver makes of every run, whatever its method.

A method adds its own checks by putting an `Alert` among its report's warnings. `solve` issues every alert
as a Python warning too.
"""

import os
import shutil
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Alert, InputError
from .._problems.problem import Problem
from .._results.report import Report
from .._time.run import Run
from .._time.run_data import run_data

_OPEN_BALANCE = 1e-6  # of the largest term: far above round-off and the tolerance of linear solvers


def require_room(run: Run, frames: int, series: Path | None) -> None:
    """Refuse to save more `frames` than fit in memory, or on the disk of the ParaView `series`."""
    needed = frames * sum(values.nbytes for values in run.own_fields().values())
    if series:
        room, where = shutil.disk_usage(series.parent).free, "the free space on the disk"
    elif hasattr(os, "sysconf"):
        room, where = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), "this machine's memory"
    else:
        return
    if needed > room:
        raise InputError(
            f"The {frames:,} saved frames need {needed / 1e9:.3g} GB, and the limit is {where}, "
            f"{room / 1e9:.3g} GB. Take a longer save_every, or record points with probes=."
        )


def check_report(report: Report, problem: Any, run: Run) -> None:
    """Add to `report` the warnings on the problem's data and on the mass balance."""
    found = run_data(problem).warnings() if isinstance(problem, Problem) and not run.ownership else []
    if run.conserves_mass and "defect" in (mass := report.get("mass", {})):
        # A mass that sums to nothing still has the round-off of its parts.
        size = max(map(abs, report.get("range", (0.0,)))) * run.total_capacity()
        size = max(size, *(abs(value) for name, value in mass.items() if name != "defect"))
        if not abs(mass["defect"]) <= _OPEN_BALANCE * size + np.finfo(float).tiny:
            found.append(
                Alert(
                    f"The mass balance does not close: {mass['defect']:.4g} is unaccounted for, of "
                    f"{size:.4g}. The coefficients may span too many orders of magnitude, or the step may "
                    "be unstable."
                )
            )
    report.warnings = tuple(dict.fromkeys([*report.warnings, *found]))


def issue_alerts(report: Report) -> None:
    """Issue each alert in `report` as a Python warning, at the line that called `solve`."""
    for warning in report.warnings:
        if isinstance(warning, Alert):
            warnings.warn(str(warning), stacklevel=3)

"""The checks and warnings of a call of `solve` on several ranks."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import InputError
from .._core.mpi import Communicator
from .._problems.laws import Law
from .._problems.problem import Problem
from .._results.report import Report
from .fingerprint import Extent, fingerprint, first_difference
from .migration import words_of


def check_same_on_ranks(comm: Communicator, problem: Any, options: Mapping[str, Any], t_end: float) -> None:
    """Refuse a call in which the ranks were given different problems, options or files."""
    marks = {}
    if isinstance(problem, Problem):  # FiPy's equations are never split, so they may differ
        states = problem.parsed.initial.on_cells() if isinstance(problem, Law) else (0, 1)
        extent = Extent(t_end, float(np.min(states)), float(np.max(states)))
        plain = {name: str(v) if isinstance(v, os.PathLike) else v for name, v in options.items()}
        marks = fingerprint(problem, plain, problem.mesh, extent)
    marks_by_rank = comm.allgather(marks)
    for rank, theirs in enumerate(marks_by_rank):
        if name := first_difference(marks_by_rank[0], theirs):
            what = " ".join(words_of(name))
            raise InputError(
                f"Ranks 0 and {rank} were given different things to solve ({what} differs). Give all the "
                "same, with a seed for any random data, or give parallel=False to let each solve its own."
            )


def warn_not_split(comm: Communicator, report: Report) -> None:
    """Say, in `report` and as a warning on the root rank, that each rank has done the whole run."""
    message = (
        f"This run is not parallel: each of the {comm.size} ranks did all of it. Only explicit finite "
        "volumes without diffusion, entropy=True or a source that couples cells are split, if every rank "
        "can have a cell, or a layer of a grid."
    )
    report.warnings += (message,)
    if comm.is_root:
        warnings.warn(message, stacklevel=3)

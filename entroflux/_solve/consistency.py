"""What a call of `solve` on several ranks checks, and what it tells the user."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.mpi import Communicator
from .._problems.laws import Law
from .._results.solution import Solution
from .fingerprint import Extent, difference, fingerprint
from .methods import kind_of


def check_alike(comm: Communicator, problem: Any, options: Mapping[str, Any], t_end: float) -> None:
    """Refuse to mix the different problems, options or files of several ranks."""
    marks = {}
    if kind_of(problem) != "Term":  # FiPy's equations are never split
        states = np.array([0.0, 1.0])
        if isinstance(problem, Law):
            states = problem.parsed.initial.on_cells()
        extent = Extent(t_end, float(states.min()), float(states.max()))
        plain = {
            name: str(value) if hasattr(value, "__fspath__") else value for name, value in options.items()
        }
        marks = fingerprint(problem, plain, problem.mesh, extent)
    everyone = comm.allgather(marks)
    for rank, theirs in enumerate(everyone):
        if differs := difference(everyone[0], theirs):
            what = " ".join(differs.split("#")[0].split(".")).strip()
            raise InputError(
                f"Ranks 0 and {rank} were given different things to solve ({what} differs). Give all the "
                "same, with a seed for any random data, or give parallel=False to let each solve its own."
            )


def mark(comm: Communicator, solution: Solution, repeated: bool) -> None:
    """Note that all ranks hold this `solution`, and say so if each has `repeated` the whole run."""
    solution._is_copy = not comm.is_root
    if repeated:
        message = (
            f"This run is not parallel: each of the {comm.size} ranks did all of it. Only explicit finite "
            "volumes without diffusion or entropy=True are split, if every rank can have "
            "a cell, or a layer of a grid."
        )
        solution.report._warn(message)
        if comm.is_root:
            warnings.warn(message, stacklevel=3)

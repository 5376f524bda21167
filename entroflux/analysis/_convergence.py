"""Convergence studies: errors on ever finer meshes or steps, and the observed order.

The order p between two runs fits error = C (h^p - h_ref^p). The reference's size h_ref is that of the
finest run if the errors are taken against it, and else zero.
"""

import html
import inspect
import numbers
import os
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._core import Floats, InputError, number, unknown_name
from .._problems.problem import Problem
from .._results.solution import NORMS, Solution
from .._solve.solve import solve

_ROUND_OFF = 1e-9  # end times or cell sizes that differ by less than this share are the same
_HIGHEST_ORDER = 40  # bounds the search for an order; no scheme comes near it
_SINGULAR = 1e-10  # relative singular value below which a cell has no neighbour in that direction


class Study:
    """The errors of a sequence of runs, as `convergence` returns them. A study prints as a table.

    Parameters
    ----------
    solutions, parameter : as the attributes.
    sizes : the value of `parameter` for every run.
    exact, norm, field : as for `convergence`.

    Attributes
    ----------
    parameter : "h" or "dt", whichever was refined.
    sizes, errors : (n,) its values, and the errors. A run that is the reference has no entry.
    orders : (n - 1,) the observed order from each run to the next; NaN if an error is zero.
    order : the last of them.
    solutions : every run, coarsest first.

    Examples
    --------
    >>> import entroflux as ef
    >>> rod = ef.Poisson(ef.interval(4), source=2, boundary=0)
    >>> study = ef.analysis.convergence(rod, 2, exact=lambda x: x * (1 - x))
    >>> study.sizes.tolist(), round(study.order, 2)
    ([0.25, 0.125], 2.0)
    """

    def __init__(
        self, solutions: list[Solution], parameter: str, sizes: Floats, exact: Any, norm: str, field: Any
    ) -> None:
        self.solutions, self.parameter, self.norm = solutions, parameter, norm
        self._sizes, self._exact, self._field = sizes, exact, field
        reference = solutions[-1] if exact is None else exact
        self._compared = solutions[:-1] if exact is None else solutions
        self.sizes = sizes[: len(self._compared)]
        self.errors = np.array([self._error(solution, reference) for solution in self._compared])
        self.orders = _observed_orders(self.sizes, self.errors, sizes[-1] if exact is None else 0.0)
        self.order = float(self.orders[-1])

    def _error(self, solution: Solution, reference: Any) -> float:
        """Return the error of `solution` against a function or a finer solution."""
        if isinstance(reference, Solution):
            if abs(reference.t - solution.t) > _ROUND_OFF * solution.t:
                raise InputError(
                    f"The reference ends at t = {reference.t:g}, but the runs at {solution.t:g}."
                )
            reference = _interpolate_to_coarse(reference, solution, self._field)
        return solution.error(reference, self.norm, field=self._field)

    def in_norm(self, norm: str) -> "Study":
        """Return the study of the same runs in another norm.

        Parameters
        ----------
        norm : "L1", "L2" or "max".

        Examples
        --------
        >>> import entroflux as ef
        >>> rod = ef.Poisson(ef.interval(4), source=2, boundary=0)
        >>> study = ef.analysis.convergence(rod, 2, exact=lambda x: x * (1 - x))
        >>> round(study.in_norm("L2").order, 2)
        2.0
        """
        return Study(self.solutions, self.parameter, self._sizes, self._exact, norm, self._field)

    def as_dict(self) -> dict[str, list[Any]]:
        """Return the columns of the table in plain Python types, ready for JSON or pandas.

        Examples
        --------
        >>> import entroflux as ef
        >>> rod = ef.Poisson(ef.interval(4), source=2, boundary=0)
        >>> study = ef.analysis.convergence(rod, 2, exact=lambda x: x * (1 - x))
        >>> study.as_dict()["cells"]
        [4, 8]
        """
        return {
            "cells": [int(solution.mesh.n_cells) for solution in self._compared],
            "steps": [solution.steps for solution in self._compared],
            self.parameter: self.sizes.tolist(),
            "error": self.errors.tolist(),
            "order": [None, *(None if np.isnan(order) else order for order in self.orders.tolist())],
        }

    def plot(self, path: str | os.PathLike[str] | None = None, *, ax: Any = None, **style: Any) -> Any:
        """Draw the errors on log-log axes, and return the axes.

        Parameters
        ----------
        path : a file to save the picture in.
        ax : the axes to draw on, such as those of another study to compare with.
        style : keywords for matplotlib, such as `label`.

        Examples
        --------
        >>> import tempfile
        >>> import entroflux as ef
        >>> rod = ef.Poisson(ef.interval(4), source=2, boundary=0)
        >>> study = ef.analysis.convergence(rod, 2, exact=lambda x: x * (1 - x))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     study.plot(f"{folder}/errors.png").get_ylabel()
        'L1 error'
        """
        from matplotlib.ticker import NullLocator

        from .._results.plot import canvas

        if not self.errors.any():
            raise InputError("Every error is zero, which log-log axes cannot show.")
        name = style.pop("label", None)
        label = f"order {self.order:.2f}" if name is None else f"{name}: order {self.order:.2f}"
        with canvas(path, ax) as ax:
            shown = np.where(self.errors > 0, self.errors, np.nan)
            ax.loglog(self.sizes, shown, **{"marker": "o", "label": label, **style})
            ax.set(xlabel=self.parameter, ylabel=f"{self.norm} error")
            if len(ax.lines) == 1:
                ax.set_xticks(self.sizes, [f"{size:.3g}" for size in self.sizes])
                ax.xaxis.set_minor_locator(NullLocator())
            ax.grid(True, alpha=0.3)
            ax.legend()
        return ax

    def __repr__(self) -> str:
        columns = self.as_dict()
        formats = {"cells": "d", "steps": "d", self.parameter: ".4g", "error": ".3e", "order": ".2f"}
        texts = [
            [name, *("" if value is None else format(value, formats[name]) for value in column)]
            for name, column in columns.items()
            if name != "steps" or any(column)
        ]
        padded = [[text.rjust(max(map(len, column))) for text in column] for column in texts]
        against = "the exact solution" if self._exact is not None else "the finest run"
        against = "the given run" if isinstance(self._exact, Solution) else against
        lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
        return "\n".join([f"{self.norm} error against {against}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def _observed_orders(sizes: Floats, errors: Floats, finest: float) -> Floats:
    """Return, for each pair of runs, the p at which their errors are in the ratio of size^p - finest^p."""
    with np.errstate(all="ignore"):
        log_ratios = np.where(errors[:-1] * errors[1:] > 0, np.log(errors[:-1] / errors[1:]), np.nan)
    slopes = np.asarray(log_ratios / np.log(sizes[:-1] / sizes[1:]))
    if not finest:
        return slopes
    from scipy.optimize import brentq
    from scipy.special import exprel

    def misfit(p: float, k: int) -> float:
        """Return the logarithm of the ratio that order `p` predicts for pair `k`, less the observed one."""
        logs = np.log(sizes[k : k + 2] / finest)
        return float(-np.diff(np.log(logs * exprel(p * logs)))[0] - log_ratios[k])

    def order(k: int) -> float:
        """Return the order of pair `k`."""
        # Errors that do not fall fit no power; the plain slope shows it by its sign, or is NaN.
        fits = misfit(0, k) < 0 < misfit(_HIGHEST_ORDER, k)
        return brentq(misfit, 0, _HIGHEST_ORDER, args=(k,)) if fits else np.minimum(slopes[k], 0.0)

    return np.array([order(k) for k in range(len(log_ratios))])


def convergence(
    problem: Any,
    levels: int | Iterable[Any] | None = None,
    t_end: float | None = None,
    *,
    exact: Any = None,
    norm: str = "L1",
    field: str | None = None,
    dt: Any = None,
    **options: Any,
) -> Study:
    """Solve a problem ever more finely, and return the table of errors and observed orders.

    Parameters
    ----------
    problem, levels : a problem, and how many meshes to use (4 by default), each refined from the
        last; or a function that makes the problem, and the arguments to call it with, coarsest first.
    exact : a function of x, y, z, t, or another solution. Without it the finest run is the
        reference, and the orders allow for its own error: they fit error = C (h^p - h_finest^p).
    norm, field : as in `Solution.error`.
    dt : one step; a function of h = (volume / cells)^(1/dim); or a list with one step for each level.
        A list, with a problem and no `levels`, refines in time alone.
    t_end, options : passed to `solve`.

    Examples
    --------
    >>> import numpy as np
    >>> import entroflux as ef
    >>> rod = ef.Poisson(ef.interval(8), lambda x: np.pi**2 * np.sin(np.pi * x), boundary=0)
    >>> study = ef.analysis.convergence(rod, 3, exact=lambda x: np.sin(np.pi * x), norm="L2")
    >>> study.orders.round(1).tolist()
    [2.0, 2.0]
    """
    if norm not in NORMS:
        raise unknown_name("norm", norm, NORMS)
    steps = [number(step, "Each dt", above=0) for step in dt] if np.ndim(dt) == 1 else None
    problems = _problem_by_level(problem, levels, steps)
    least = 3 if exact is None else 2
    if len(problems) < least:
        reference = " against the finest" if exact is None else ""
        raise InputError(f"An order needs {least} runs or more{reference}, not {len(problems)}.")
    if steps is not None and len(steps) != len(problems):
        raise InputError(
            f"There are {len(problems)} levels but {len(steps)} values of dt. Give one for each."
        )
    h = np.array([p.mesh.cell_volumes.mean() ** (1 / p.mesh.dim) for p in problems])
    if callable(dt):
        steps = [number(dt(size), f"dt at h = {size:g}", above=0) for size in h]
    in_time = steps is not None and np.ptp(h) <= _ROUND_OFF * h.max()
    parameter, sizes = ("dt", np.array(steps)) if in_time else ("h", h)
    if (np.diff(sizes) >= 0).any():
        seen = ", ".join(f"{size:.4g}" for size in sizes)
        raise InputError(f"{parameter} must fall from each run to the next, but it is {seen}.")
    solutions = [solve(p, t_end, dt=steps[k] if steps else dt, **options) for k, p in enumerate(problems)]
    return Study(solutions, parameter, sizes, exact, norm, field)


def _problem_by_level(problem: Any, levels: Any, steps: list[float] | None) -> list[Any]:
    """Return the problem of each run, from the arguments of `convergence`."""
    if isinstance(problem, Problem):
        if levels is None and steps is not None:
            return [problem] * len(steps)
        count = 4 if levels is None else levels
        if not isinstance(count, numbers.Integral) or count < 1:
            raise InputError(
                f"With a problem, levels is the number of meshes, not {levels!r:.80}. To choose the meshes, "
                "give a function that makes the problem."
            )
        if np.log2(problem.mesh.n_cells) + problem.mesh.dim * (int(count) - 1) > 26:
            raise InputError(
                f"{count} levels from {problem.mesh.n_cells} cells is over 2^26 cells. Take fewer."
            )
        problems = [problem]
        while len(problems) < int(count):
            problems.append(refined(problems[-1]))
        return problems
    if not callable(problem) or not isinstance(levels, Iterable):
        raise InputError(
            "Give a problem, or a function that makes one and a list of its arguments such as "
            f"[50, 100, 200], not {problem!r:.60} and {levels!r:.60}."
        )
    problems = [problem(level) for level in levels]
    for made in problems:
        if not isinstance(made, Problem):
            raise InputError(f"The function must return a problem, such as ef.Heat(...), not {made!r:.80}.")
    return problems


def refined(problem: Any) -> Any:
    """Return `problem` made anew from its own arguments, on its mesh with every edge halved."""
    names = list(inspect.signature(type(problem)).parameters)[1:]
    names = [name for name in names if name != "cells"]  # a cable's, which the mesh replaces
    try:
        return type(problem)(problem.mesh.refined(), **{name: getattr(problem, name) for name in names})
    except (InputError, AttributeError) as error:
        raise InputError(
            f"{problem!r} cannot be carried to a finer mesh. {error} "
            "Give a function that makes the problem for each level instead."
        ) from error


def _interpolate_to_coarse(fine: Solution, coarse: Solution, field: str | None) -> Floats:
    """Return the `field` of `fine` at the points where that of `coarse` lives, to second order or better."""
    values, space = fine.internal.values(field), fine.internal.space_of(field)
    points, mesh = coarse.internal.space_of(field).points, fine.mesh
    if np.array_equal(space.points, points):
        return values
    if values.ndim > 1 or not space.on_cells:
        return fine.at(points, field=field)
    if mesh.dim == 1:
        from scipy.interpolate import CubicSpline

        order = np.argsort(space.points[:, 0])
        return np.asarray(CubicSpline(space.points[order, 0], values[order])(points[:, 0]))
    cells = mesh.internal.locate(points)
    if (cells < 0).any():
        return fine.at(points, field=field)  # which names the point that is outside
    # A cell's own value would be only first order here, so add its least-squares gradient.
    neighbours = np.delete(mesh.face_cells, mesh.internal.periodic_faces, axis=0)
    left, right = neighbours[neighbours[:, 1] >= 0].T
    offsets, jumps = space.points[right] - space.points[left], values[right] - values[left]
    matrix, rhs = np.zeros((len(values), mesh.dim, mesh.dim)), np.zeros((len(values), mesh.dim, 1))
    for side in (left, right):
        np.add.at(matrix, side, offsets[:, :, None] * offsets[:, None, :])
        np.add.at(rhs, side, (offsets * jumps[:, None])[:, :, None])
    gradients = (np.linalg.pinv(matrix[cells], rcond=_SINGULAR) @ rhs[cells])[:, :, 0]
    return values[cells] + ((points - space.points[cells]) * gradients).sum(axis=1)

"""The x-t diagram of characteristics and shocks."""

import contextlib
import os
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.functions import Function
from .._core.types import Floats
from .._problems.laws import Law
from .._solve.solve import solve
from ._canvas import canvas
from ._refine import refined

CELLS, ROWS = 1000, 300


def xt_diagram(
    problem: Any,
    t_end: float,
    path: str | os.PathLike[str] | None = None,
    *,
    exact: Any = None,
    lines: int = 40,
    ax: Any = None,
    **options: Any,
) -> Any:
    """Draw the characteristics and shocks of a 1D `ConservationLaw` or `Transport` over its values.

    The values come from `exact`, a function of x and t, or else from `solve` with `options`, on
    the mesh refined to 1,000 cells if the data allow. `lines` characteristics leave t = 0, and more
    are added in fans and at inlets. Saves the picture if given a `path`, and returns the axes.
    """
    from matplotlib.collections import LineCollection

    if not isinstance(problem, Law) or problem.mesh.dim != 1:
        raise InputError(f"An x-t diagram needs a ConservationLaw or Transport in 1D, not {problem!r:.80}.")
    if exact is not None and options:
        raise InputError(f"With exact= nothing is solved, so {next(iter(options))}= would do nothing.")
    t = np.linspace(0, number(t_end, "t_end", above=0), ROWS + 1)
    count = round(number(lines, "lines", least=1))
    with contextlib.suppress(InputError):  # data given cell by cell keep their mesh
        while problem.mesh.n_cells < CELLS and "dt" not in options:
            problem = refined(problem)
    field = _Field(problem, t, exact, options)
    shocks = field.shocks()
    with canvas(path, ax) as ax:
        shade = ax.pcolormesh(
            field.x, t, field.u, cmap="viridis", alpha=0.4, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(shade, ax=ax, label="u")
        paths = field.characteristics(count, shocks)
        ax.add_collection(LineCollection(paths, colors="0.2", linewidths=0.6, label="characteristics"))
        links = field.links(shocks)
        ax.add_collection(
            LineCollection(links, colors="crimson", linewidths=2, capstyle="round", label="shocks")
        )
        ax.set(xlabel="x", ylabel="t", xlim=field.ends, ylim=(0, t[-1]))
    return ax


class _Field:
    """The states `u` and wave speeds `c`, (times, cells), at times `t` and sorted cell centres `x`."""

    def __init__(self, problem: Law, t: Floats, exact: Any, options: dict[str, Any]) -> None:
        mesh = problem.mesh
        order, points = np.argsort(mesh.cell_centers[:, 0]), mesh.cell_centers
        if exact is None:
            run = solve(problem, t[-1], save_every=t[1:].tolist(), **options)
            u = run.frames if run._space.on_cells else np.array([run.at(points, t=s) for s in t])
        else:
            u = np.array([Function(exact, "exact solution", 1).scalar(points, s) for s in t])
        self.t, self.x, self.u = t, points[order, 0], u[:, order]
        self.c = np.array([_speeds(problem, row, s, u.min(), u.max()) for row, s in zip(u, t, strict=True)])[
            :, order
        ]
        self.ends = (float(mesh.points.min()), float(mesh.points.max()))
        self._length, self._cell = np.ptp(self.ends), float(mesh.cell_volumes.max())
        self._period = self._length if not len(mesh.exterior_faces) else None

    def shocks(self) -> list[Floats]:
        """For each time, the places where u changes within a few cells, and characteristics run in."""
        places, least, slowest = [], 0.02 * np.ptp(self.u), 1e-3 * np.abs(self.c).max()
        pad = ((0, 0), (12, 12))
        u, c = (np.pad(a, pad, mode="wrap" if self._period else "edge") for a in (self.u, self.c))
        x, n = np.pad(self.x, 12, mode="reflect", reflect_type="odd"), len(self.x)
        for row, speed in zip(u, c, strict=True):
            steps = np.lib.stride_tricks.sliding_window_view(np.abs(np.diff(row)), 19)[3 : n + 3]
            core = steps[:, 7:12].sum(axis=1)
            peak = (steps[:, 9] > steps[:, 6:9].max(axis=1)) & (steps[:, 9] >= steps[:, 10:13].max(axis=1))
            k = np.flatnonzero(peak & (core > least) & (core > 0.6 * steps.sum(axis=1)))
            k = k[speed[k + 9] - speed[k + 16] > slowest]
            faces = np.lib.stride_tricks.sliding_window_view((x[:-1] + x[1:]) / 2, 5)[k + 10]
            places.append((steps[k, 7:12] * faces).sum(axis=1) / core[k])
        return places

    def links(self, shocks: list[Floats]) -> list[Floats]:
        """Segments (2, 2) from each shock to the nearest at the next time, if it can get there."""
        reach = np.abs(self.c).max() * self.t[1] + 3 * self._cell
        pairs = [
            (x, k, later[np.abs(later - x).argmin()])
            for k, later in enumerate(shocks[1:])
            for x in shocks[k]
            if later.size
        ]
        return [np.array([[a, self.t[k]], [b, self.t[k + 1]]]) for a, k, b in pairs if abs(b - a) <= reach]

    def characteristics(self, count: int, shocks: list[Floats]) -> list[Floats]:
        """Curves (times, 2) that follow dx/dt = c, with NaN where they are not to be drawn."""
        spacing, (a, b) = self._length / count, self.ends
        rows = [a + spacing * (np.arange(count) + 0.5)]
        reach = 1.5 * self._cell + np.abs(self.c).max() * self.t[1] / 2
        for k in range(1, len(self.t)):
            distance = np.abs(self._wrapped(rows[-1])[:, None] - shocks[k - 1]).min(axis=1, initial=np.inf)
            x = self._step(np.where(distance < reach, np.nan, rows[-1]), k - 1, k)
            posts = np.sort(np.append(self._wrapped(x[~np.isnan(x)]), shocks[k]))
            posts = (
                np.r_[posts, posts[0] + self._length] if self._period and posts.size else np.r_[a, posts, b]
            )
            wide = np.diff(posts) > 2 * spacing
            rows.append(np.append(x, (posts[:-1] + posts[1:])[wide] / 2))
        paths = np.full((len(rows), len(rows[-1])), np.nan)
        for k, x in enumerate(rows):
            paths[k, : len(x)] = x
        for k in range(len(rows) - 2, -1, -1):  # trace the added curves back to where they came from
            paths[k, len(rows[k]) :] = self._step(paths[k + 1, len(rows[k]) :], k + 1, k)
        paths = self._wrapped(paths)
        paths[1:][np.abs(np.diff(paths, axis=0)) > self._length / 2] = np.nan  # across a periodic seam
        return [np.column_stack([x, self.t]) for x in paths.T]

    def _step(self, x: Floats, start: int, end: int) -> Floats:
        """Follow the curves from one time to another, half a cell at a time; NaN once they have left."""
        dt = self.t[end] - self.t[start]
        parts = int(np.clip(np.ceil(2 * np.abs(self.c[end]).max() * abs(dt) / self._cell), 1, 8))
        gone = False if self._period else (x < self.ends[0]) | (x > self.ends[1])
        for j in range(parts):
            weight = (j + 0.5) / parts
            speeds = (1 - weight) * self.c[start] + weight * self.c[end]
            x = x + dt / parts * np.interp(self._wrapped(x), self.x, speeds)
        return np.where(gone, np.nan, x)

    def _wrapped(self, x: Floats) -> Floats:
        return self.ends[0] + (x - self.ends[0]) % self._period if self._period else x


def _speeds(problem: Law, u: Floats, t: float, lo: float, hi: float) -> Floats:
    """∂f/∂u over the capacity in each cell, by differences within the range [lo, hi] of the states."""
    points, cells = problem.mesh.cell_centers, np.arange(len(u))
    margin = 1e-6 * (hi - lo) + 1e-9 * max(-lo, hi) or 1e-9
    below, above = (np.clip(v, lo, hi) if hi - lo > margin else v for v in (u - margin, u + margin))
    speeds = np.empty(len(u))
    for k, flux in enumerate(problem.parsed.region_fluxes.values() or [problem.parsed.flux]):
        here = problem.parsed.region == k if problem.parsed.region_fluxes else slice(None)
        rise = flux.vector(points[here], t, above[here]) - flux.vector(points[here], t, below[here])
        speeds[here] = rise[:, 0] / (above - below)[here]
    if problem.parsed.velocity is not None:
        speeds *= problem.parsed.velocity.at(points, cells, t)[:, 0]
    return speeds / problem.parsed.capacity.on_cells()

"""The x-t diagram of characteristics and shocks."""

import contextlib
import os
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._core import Floats, Function, InputError, number
from .._problems.laws import Law
from .._solve.solve import solve
from ._convergence import refined

_CELLS, _TIME_INTERVALS = 1000, 300  # about one a pixel
_WEAKEST_SHOCK = 0.02  # a jump over the range of u; weaker ones are not drawn
_SHARPNESS = 0.6  # the least share of the nearby variation that a shock's five faces hold
_LEAST_CONVERGENCE = 1e-3  # of the greatest speed; characteristics that close in more slowly are parallel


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
    """Draw the characteristics and shocks of a law in the x-t plane, over its values. Return the axes.

    Parameters
    ----------
    problem : a `ConservationLaw` or `Transport` in 1D.
    t_end : the time at the top of the diagram.
    path : a file to save the picture in.
    exact : a function of x and t that gives the values. Without it the problem is solved, on its mesh
        refined to 1,000 cells if the data allow.
    lines : how many characteristics leave t = 0. More are added in fans and at inlets.
    ax : the axes to draw on.
    options : passed to `solve`.

    Examples
    --------
    >>> import tempfile
    >>> import entroflux as ef
    >>> law = ef.ConservationLaw(ef.interval(125), lambda u: u**2 / 2, 0, {"left": 1})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     ax = ef.analysis.xt_diagram(law, 1, f"{folder}/shock.png", lines=10)
    >>> ax.get_legend_handles_labels()[1]
    ['characteristics', 'shocks']
    """
    from matplotlib.collections import LineCollection

    from .._results.plot import canvas

    if not isinstance(problem, Law) or problem.mesh.dim != 1:
        raise InputError(f"An x-t diagram needs a ConservationLaw or Transport in 1D, not {problem!r:.80}.")
    if exact is not None and options:
        raise InputError(f"With exact= nothing is solved, so {next(iter(options))}= would do nothing.")
    t = np.linspace(0, number(t_end, "t_end", above=0), _TIME_INTERVALS + 1)
    count = round(number(lines, "lines", least=1))
    with contextlib.suppress(InputError):  # data given cell by cell keep their mesh
        while problem.mesh.n_cells < _CELLS and "dt" not in options:
            problem = refined(problem)
    waves = _Waves(problem, t, exact, options)
    shocks = waves.shocks()
    with canvas(path, ax) as ax:
        shade = ax.pcolormesh(
            waves.x, t, waves.u, cmap="viridis", alpha=0.4, shading="nearest", rasterized=True
        )
        ax.figure.colorbar(shade, ax=ax, label="u")
        paths = waves.characteristics(count, shocks)
        ax.add_collection(LineCollection(paths, colors="0.2", linewidths=0.6, label="characteristics"))
        fronts = waves.shock_segments(shocks)
        ax.add_collection(LineCollection(fronts, colors="crimson", lw=2, capstyle="round", label="shocks"))
        ax.set(xlabel="x", ylabel="t", xlim=waves.ends, ylim=(0, t[-1]))
    return ax


class _Waves:
    """The states `u` and wave speeds `c`, (times, cells), at times `t` and sorted cell centres `x`."""

    def __init__(self, problem: Law, t: Floats, exact: Any, options: dict[str, Any]) -> None:
        mesh = problem.mesh
        order, points = np.argsort(mesh.cell_centers[:, 0]), mesh.cell_centers
        if exact is None:
            solution = solve(problem, t[-1], save_every=t[1:].tolist(), **options)
            by_cell = solution.internal.space.on_cells
            u = solution.frames if by_cell else np.array([solution.at(points, t=s) for s in t])
        else:
            u = np.array([Function(exact, "exact solution", 1).scalar(points, s) for s in t])
        self.t, self.x, self.u = t, points[order, 0], u[:, order]
        speeds = [_wave_speeds(problem, row, s, u.min(), u.max()) for row, s in zip(u, t, strict=True)]
        self.c = np.array(speeds)[:, order]
        self.ends = (float(mesh.points.min()), float(mesh.points.max()))
        self._length, self._cell_size = np.ptp(self.ends), float(mesh.cell_volumes.max())
        self._period = self._length if not len(mesh.exterior_faces) else None

    def shocks(self) -> list[Floats]:
        """Return the positions of the shocks at each time.

        A face holds a shock if its jump of u is the largest of the 7 around it, the 5 around it hold
        most of the variation of the 19 around it, and characteristics run in from both sides. The
        position is the mean of those 5 faces, weighted by their jumps.
        """
        least_jump = _WEAKEST_SHOCK * np.ptp(self.u)
        least_convergence = _LEAST_CONVERGENCE * np.abs(self.c).max()
        # With 12 ghost cells, window k is centred on the face between the padded cells k + 12 and k + 13.
        u, c = (np.pad(a, ((0, 0), (12, 12)), "wrap" if self._period else "edge") for a in (self.u, self.c))
        x = np.pad(self.x, 12, mode="reflect", reflect_type="odd")
        faces = sliding_window_view((x[:-1] + x[1:]) / 2, 5)
        positions = []
        for row, speed in zip(u, c, strict=True):
            jumps = sliding_window_view(np.abs(np.diff(row)), 19)[3 : len(self.x) + 3]
            core = jumps[:, 7:12].sum(axis=1)
            is_peak = (jumps[:, 9] > jumps[:, 6:9].max(axis=1)) & (jumps[:, 9] >= jumps[:, 10:13].max(axis=1))
            k = np.flatnonzero(is_peak & (core > least_jump) & (core > _SHARPNESS * jumps.sum(axis=1)))
            k = k[speed[k + 9] - speed[k + 16] > least_convergence]
            positions.append((jumps[k, 7:12] * faces[k + 10]).sum(axis=1) / core[k])
        return positions

    def shock_segments(self, shocks: list[Floats]) -> list[Floats]:
        """Return segments (2, 2) from each shock to the nearest at the next time, if it can get there."""
        reach = np.abs(self.c).max() * self.t[1] + 3 * self._cell_size
        segments = []
        for k, later in enumerate(shocks[1:]):
            for x in shocks[k] if later.size else ():
                nearest = later[np.abs(later - x).argmin()]
                if abs(nearest - x) <= reach:
                    segments.append(np.array([[x, self.t[k]], [nearest, self.t[k + 1]]]))
        return segments

    def characteristics(self, count: int, shocks: list[Floats]) -> list[Floats]:
        """Return curves (times, 2) that follow dx/dt = c, with NaN where they are not to be drawn.

        `count` curves start evenly spaced. A curve ends at a shock, and a new one starts in the middle
        of any gap that grows past twice the spacing.
        """
        spacing, (a, b) = self._length / count, self.ends
        rows = [a + spacing * (np.arange(count) + 0.5)]
        reach = 1.5 * self._cell_size + np.abs(self.c).max() * self.t[1] / 2
        for k in range(1, len(self.t)):
            distance = np.abs(self._wrapped(rows[-1])[:, None] - shocks[k - 1]).min(axis=1, initial=np.inf)
            x = self._follow(np.where(distance < reach, np.nan, rows[-1]), k - 1, k)
            occupied = np.sort(np.append(self._wrapped(x[~np.isnan(x)]), shocks[k]))
            wraps = self._period and occupied.size
            occupied = np.r_[occupied, occupied[0] + self._length] if wraps else np.r_[a, occupied, b]
            wide = np.diff(occupied) > 2 * spacing
            rows.append(np.append(x, (occupied[:-1] + occupied[1:])[wide] / 2))
        paths = np.full((len(rows), len(rows[-1])), np.nan)
        for k, x in enumerate(rows):
            paths[k, : len(x)] = x
        for k in range(len(rows) - 2, -1, -1):  # trace the added curves back to where they came from
            paths[k, len(rows[k]) :] = self._follow(paths[k + 1, len(rows[k]) :], k + 1, k)
        paths = self._wrapped(paths)
        paths[1:][np.abs(np.diff(paths, axis=0)) > self._length / 2] = np.nan  # across a periodic seam
        return [np.column_stack([x, self.t]) for x in paths.T]

    def _follow(self, x: Floats, start: int, end: int) -> Floats:
        """Move the curves at `x` from time index `start` to `end`, about half a cell at a time.

        A curve that has left the domain becomes NaN.
        """
        dt = self.t[end] - self.t[start]
        substeps = int(np.clip(np.ceil(2 * np.abs(self.c[end]).max() * abs(dt) / self._cell_size), 1, 8))
        has_left = False if self._period else (x < self.ends[0]) | (x > self.ends[1])
        for j in range(substeps):
            weight = (j + 0.5) / substeps
            speeds = (1 - weight) * self.c[start] + weight * self.c[end]
            x = x + dt / substeps * np.interp(self._wrapped(x), self.x, speeds)
        return np.where(has_left, np.nan, x)

    def _wrapped(self, x: Floats) -> Floats:
        """Return `x` moved into the domain by whole periods, if the mesh is periodic."""
        return self.ends[0] + (x - self.ends[0]) % self._period if self._period else x


def _wave_speeds(problem: Law, u: Floats, t: float, lo: float, hi: float) -> Floats:
    """Return ∂f/∂u over the capacity in each cell, by differences within the range [lo, hi] of the states."""
    points, cells = problem.mesh.cell_centers, np.arange(len(u))
    margin = 1e-6 * (hi - lo) + 1e-9 * max(-lo, hi) or 1e-9
    below, above = (np.clip(v, lo, hi) if hi - lo > margin else v for v in (u - margin, u + margin))
    speeds = np.empty(len(u))
    for k, flux in enumerate(problem.parsed.fluxes):
        in_region = problem.parsed.region == k if problem.parsed.region_fluxes else slice(None)
        upper, lower = (flux.vector(points[in_region], t, v[in_region])[:, 0] for v in (above, below))
        speeds[in_region] = (upper - lower) / (above - below)[in_region]
    if problem.parsed.velocity is not None:
        speeds *= problem.parsed.velocity.at(points, cells, t)[:, 0]
    return speeds / problem.parsed.capacity.on_cells()

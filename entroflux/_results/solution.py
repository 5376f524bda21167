"""The result of a run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core.errors import InputError, number, unknown_name
from .._core.functions import Function, finite, is_function
from .._core.types import Floats
from .._mesh.projection import project_onto_boundary
from .columns import Columns
from .export import export
from .files import as_path
from .report import Report
from .series import summary
from .space import Space, as_points, sampling


class Solution:
    """What `solve` and `load` return.

    Attributes
    ----------
    u : (n,) the final values.
    points : (n, dim) where they live: cell centres or nodes.
    t, steps : the final time, and the number of steps taken.
    times, frames : the saved times (m,) and the values at them (m, n), the initial ones included.
    fields : the final values of every field by name; `sol[name]` reads one. The first is `u`.
    history : arrays by name with one row a step, if `probes` or `history` was asked for.
    report : the checks of the run.
    mesh : the mesh.
    """

    _is_copy = False  # of what the first rank has, which writes the series for all

    def __init__(
        self,
        space: Space,
        times: Any,
        frames: Mapping[str, Floats],
        *,
        steps: int,
        report: Report,
        history: Mapping[str, Floats] | None = None,
        run: Any = None,
    ) -> None:
        self._space, self._frames, self._run = space, dict(frames), run
        self.mesh, self.points = space.mesh, space.points
        self.times: Floats = np.array(times, dtype=float)
        self.t, self.steps, self.report = float(self.times[-1]), int(steps), report
        self.fields = {name: np.array(values[-1]) for name, values in frames.items()}
        self.u: Floats = next(iter(self.fields.values()))
        self.frames: Floats = next(iter(frames.values()))
        self.history = Columns(history or {})

    def __getitem__(self, field: str) -> Floats:
        return self.fields[self._name(field)]

    def __contains__(self, field: object) -> bool:
        return field in self.fields

    def frames_of(self, field: str) -> Floats:
        """The saved values of any field, with one row for each of `times`."""
        return self._frames[self._name(field)]

    def at(self, points: Any, *, field: str | None = None, t: float | None = None) -> Floats:
        """The values (n,) at `points` (n, dim), at the end or at the saved time `t`.

        A cell's value holds all over the cell; nodal values are interpolated.
        """
        values = self._values(field, t)
        return sampling(
            self._space, project_onto_boundary(self.mesh, as_points(points, self.points.shape[1]))
        )(values)

    def integral(self, *, field: str | None = None, t: float | None = None) -> Any:
        """The integral over the mesh, at the end or at the saved time `t`."""
        values = self._values(field, t)
        total = self._where(values)[1] @ values
        return float(total) if total.ndim == 0 else total

    def error(
        self, exact: Any, norm: str = "L1", *, field: str | None = None, t: float | None = None
    ) -> float:
        """The distance from `exact` in the norm "L1", "L2" or "max", taken at `points`.

        `exact` is a function of x, y, z and t, a number, an array of values, or another solution.
        The norms are integrals: they are not divided by the size of the domain.
        """
        if norm not in ("L1", "L2", "max"):
            raise unknown_name("norm", norm, ("L1", "L2", "max"))
        values = self._values(field, t)
        points, weights = self._where(values)
        if values.ndim > 1:
            raise InputError(f"The field {self._name(field)!r} is a vector. Choose a scalar with field=.")
        if isinstance(exact, Solution):
            exact = exact.at(points, field=field, t=self.times[self._index(t)])
        elif is_function(exact):
            exact = Function(exact, "exact solution", points.shape[1])(points, self.times[self._index(t)])
        gap = np.abs(values - finite(exact, points, "exact solution"))
        if norm == "max":
            return float(gap.max())
        weights = np.abs(weights)  # quadratic tetrahedra weigh their corners negatively
        return float(weights @ gap if norm == "L1" else np.sqrt(weights @ gap**2))

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write every saved state (.pvd), or the final one (.vtu, .csv). Returns the path."""
        if self._is_copy and (target := as_path(path, "the path")).suffix.lower() == ".pvd":
            return target
        about = summary(self.steps, self.report, self.history)
        return export(path, self._space, self.times, self._frames, about)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        field: str | None = None,
        t: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw a field, save the picture if given a `path`, and return matplotlib's axes.

        `t` is a saved time, by default the last; in 1D it may be several, or "all". In 3D the surface
        is drawn, or with `slice=("z", 0.5)` that plane. A vector is drawn by its length. Also:
        `title`, `xlabel`, `xlim` and so on, `edges=True` for the mesh, `colorbar=False`, and in 1D `exact=`
        for a curve to compare with. Other keywords, such as `cmap`, `vmin`, `vmax` or `label`, go to
        matplotlib.
        """
        from .plot import plot

        several = isinstance(t, str) and t == "all"
        shown = range(len(self.times)) if several else [self._index(s) for s in np.ravel(np.array(t, object))]
        name = self._name(field)
        return plot(self._space, name, self.times, self._frames[name], list(shown), path, ax, style)

    def animate(
        self, path: str | os.PathLike[str], *, field: str | None = None, fps: float = 12, **style: Any
    ) -> Path:
        """Write the saved states as a film (.gif, .html, or with ffmpeg .mp4), styled as in `plot`."""
        from .plot import animate

        name = self._name(field)
        return animate(self._space, name, self.times, self._frames[name], path, fps, style)

    def __repr__(self) -> str:
        when = f" at t = {self.t:g} after {self.steps} steps, {len(self.times)} frames" * (self.t > 0)
        where = f"{len(self.points)} {'cells' if self._space.on_cells else 'nodes'}"
        return f"<Solution on {where}{when}: {self._name(None)} in [{self.u.min():.6g}, {self.u.max():.6g}]>"

    def _repr_html_(self) -> str:
        from .plot import thumbnail

        name = self._name(None)
        picture = thumbnail(self._space, name, self.times, self._frames[name])
        layout = "display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start"
        return f'<div style="{layout}">{picture}{self.report._repr_html_()}</div>'

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the run, which holds the user's functions, so that process pools can return results."""
        return {**self.__dict__, "_run": None, "_is_copy": False}

    def _name(self, field: str | None) -> str:
        if field is None:
            return next(iter(self.fields))
        if not isinstance(field, str) or field not in self.fields:
            raise unknown_name("field", field, self.fields)
        return field

    def _index(self, t: float | None) -> int:
        """The position of `t` among the saved times."""
        if t is None:
            return len(self.times) - 1
        nearest = int(np.argmin(np.abs(self.times - number(t, "t"))))
        if abs(self.times[nearest] - t) > 1e-9 * self.t:
            raise InputError(
                f"No state was saved at t = {t:.10g}; the nearest is at {self.times[nearest]:.10g}. "
                "Choose one of `times`, or solve again with `save_every`."
            )
        return nearest

    def _values(self, field: str | None, t: float | None) -> Floats:
        name = self._name(field)
        return self.fields[name] if t is None else self._frames[name][self._index(t)]

    def _where(self, values: Floats) -> tuple[Floats, Floats]:
        """The points and weights of a field; one derived from nodal values may be by cell."""
        if len(values) == len(self.points):
            return self.points, self._space.weights
        return self.mesh.cell_centers, self.mesh.cell_volumes

"""The result of a run."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .._core import Floats, Function, InputError, finite, is_function, unknown_name
from .._mesh.projection import project_onto_boundary
from .._problems.data import Data
from .._problems.means import Cubes, all_means
from .export import export
from .files import as_path
from .frames import SavedFields
from .report import Report
from .series import output_path, summary
from .space import Space, as_points, sampling

NORMS = ("L1", "L2", "max")


class Columns(dict[str, Floats]):
    """Arrays by name with one row a step. The error for an unknown name says how to record more."""

    def __missing__(self, name: str) -> Floats:
        if not self:
            raise KeyError(
                f"No history was recorded, so it has no {name!r}. Solve with history=True or probes=."
            )
        raise KeyError(f"{unknown_name('time series', name, self)} Fields are recorded only at probes=.")


class Solution:
    """The values that `solve` computed or `load` read. Those two functions make every solution.

    Parameters
    ----------
    space : where the values live.
    times : the saved times (m,).
    frames : for each field by name, its values (m, n) or (m, n, k).
    steps, report, history : as the attributes.
    run : the run that computed the values, for the methods that a subclass adds.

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

    Examples
    --------
    >>> import entroflux as ef
    >>> sol = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5, save_every=0.25)
    >>> sol.times.tolist(), sol.frames.shape
    ([0.0, 0.25, 0.5], (3, 20))
    """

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
        self.internal = saved = SavedFields(space, times, frames, run)
        self.mesh, self.points = space.mesh, space.points
        self.times, self.t = saved.times, float(saved.times[-1])
        self.fields = saved.final
        self.u: Floats = next(iter(self.fields.values()))
        self.frames: Floats = next(iter(frames.values()))
        self.steps, self.report, self.history = int(steps), report, Columns(history or {})

    def __getitem__(self, field: str) -> Floats:
        return self.internal.values(field)

    def __contains__(self, field: object) -> bool:
        return field in self.fields

    def frames_of(self, field: str) -> Floats:
        """Return the saved values of a field, with one row for each of `times`.

        Parameters
        ----------
        field : a name out of `fields`.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5)
        >>> sol.frames_of("u").shape
        (2, 20)
        """
        return self.internal.frames[self.internal.field_name(field)]

    def at(self, points: Any, *, field: str | None = None, t: float | None = None) -> Floats:
        """Return the values (n,) at `points`. A cell's value holds all over it; nodal ones are interpolated.

        Parameters
        ----------
        points : an array (n, dim), one point, or in 1D a list of x.
        field : a name out of `fields`; by default the first.
        t : a saved time; by default the last.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Poisson(ef.interval(4), boundary={"left": 0, "right": 2}))
        >>> sol.at([0.1, 0.7]).round(6).tolist()
        [0.2, 1.4]
        """
        values = self.internal.values(field, t)
        points = project_onto_boundary(self.mesh, as_points(points, self.points.shape[1]))
        return sampling(self.internal.space, points)(values)

    def integral(self, *, field: str | None = None, t: float | None = None) -> Any:
        """Return the integral of a field over the mesh: a number, or an array for a vector field.

        Parameters
        ----------
        field, t : as for `at`.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5, save_every=0.25)
        >>> round(sol.integral(t=0.25), 6)
        0.25
        """
        total = self.internal.space_of(field).weights @ self.internal.values(field, t)
        return float(total) if total.ndim == 0 else total

    def error(
        self,
        exact: Any,
        norm: str = "L1",
        *,
        field: str | None = None,
        t: float | None = None,
        integrate: bool = False,
    ) -> float:
        """Return the distance of a scalar field from `exact`, taken at the points where the field lives.

        Parameters
        ----------
        exact : a function of x, y, z and t, a number, an array of values, or another solution.
        norm : "L1", "L2" or "max". The first two are integrals, not divided by the size of the domain.
        field, t : as for `at`.
        integrate : compare values by cell with the means of a function over the cells, not with its values
            at their centres. Those differ where the function has jumps or narrow features.

        Examples
        --------
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(20, (0, 2)), 1, 1), t_end=0.5)
        >>> round(sol.error(0.75), 6), round(sol.error(0.75, "max"), 6)
        (0.5, 0.25)
        """
        if norm not in NORMS:
            raise unknown_name("norm", norm, NORMS)
        values, space = self.internal.values(field, t), self.internal.space_of(field)
        time = self.times[self.internal.index(t)]
        if values.ndim > 1:
            name = self.internal.field_name(field)
            raise InputError(f"The field {name!r} is a vector. Choose a scalar with field=.")
        if isinstance(exact, Solution):
            exact = exact.at(space.points, field=field, t=time)
        elif is_function(exact) and integrate and space.on_cells:
            data = Data(exact, space.mesh, "exact solution")
            exact = all_means(lambda points, cells: data.at(points, cells, time), Cubes(space.mesh))
        elif is_function(exact):
            exact = Function(exact, "exact solution", space.points.shape[1])(space.points, time)
        gap = np.abs(values - finite(exact, space.points, "exact solution"))
        if norm == "max":
            return float(gap.max())
        weights = np.abs(space.weights)  # quadratic tetrahedra weigh their corners negatively
        return float(weights @ gap if norm == "L1" else np.sqrt(weights @ gap**2))

    def write(self, path: str | os.PathLike[str]) -> Path:
        """Write the solution to a file, and return its absolute path.

        Parameters
        ----------
        path : a .pvd file for a ParaView series of every saved state; .vtu or .csv for the final one.

        Examples
        --------
        >>> import tempfile
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(2), 1, 1), t_end=0)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     print(sol.write(f"{folder}/end.csv").read_text(), end="")
        x,u
        0.25,1
        0.75,1
        """
        if self.internal.is_copy and (target := as_path(path, "the path")).suffix.lower() == ".pvd":
            return target
        target = output_path(path, "the path")
        export(target, self.internal, summary(self.steps, self.report, self.history))
        return target

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        field: str | None = None,
        t: Any = None,
        ax: Any = None,
        **style: Any,
    ) -> Any:
        """Draw a field, and return matplotlib's axes. In 3D, draw its surface; for a vector, its length.

        Parameters
        ----------
        path : a file to save the picture in.
        field : a name out of `fields`; by default the first.
        t : a saved time, by default the last. In 1D it may be a list of times, or "all".
        ax : the axes to draw on.
        style : `title`, `xlabel`, `xlim` and so on; `edges=True` to draw the mesh; `colorbar=False`;
            in 3D, `slice=("z", 0.5)` to draw that plane; in 1D, `exact=` for a curve to compare with.
            Other keywords, such as `cmap`, `vmin`, `vmax` or `label`, go to matplotlib.

        Examples
        --------
        >>> import tempfile
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sol.plot(f"{folder}/front.png").get_title()
        'u at t = 0.5'
        """
        from .plot import plot

        times = self.times if isinstance(t, str) and t == "all" else np.ravel(np.array(t, object))
        return plot(self.internal, field, [self.internal.index(time) for time in times], path, ax, style)

    def animate(
        self, path: str | os.PathLike[str], *, field: str | None = None, fps: float = 12, **style: Any
    ) -> Path:
        """Write the saved states as a film, and return its absolute path.

        Parameters
        ----------
        path : a .gif or .html file, or .mp4 if ffmpeg is installed.
        fps : frames a second.
        field, style : as for `plot`.

        Examples
        --------
        >>> import tempfile
        >>> import entroflux as ef
        >>> sol = ef.solve(ef.Transport(ef.interval(20), 1, 0, {"left": 1}), t_end=0.5)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     sol.animate(f"{folder}/front.gif", fps=2).name
        'front.gif'
        """
        from .plot import animate

        return animate(self.internal, field, path, fps, style)

    def __repr__(self) -> str:
        when = f" at t = {self.t:g} after {self.steps} steps, {len(self.times)} frames" if self.t > 0 else ""
        where = f"{len(self.points)} {'cells' if self.internal.space.on_cells else 'nodes'}"
        name = self.internal.field_name(None)
        return f"<Solution on {where}{when}: {name} in [{self.u.min():.6g}, {self.u.max():.6g}]>"

    def _repr_html_(self) -> str:
        from .plot import thumbnail

        layout = "display:flex;flex-wrap:wrap;gap:2em;align-items:flex-start"
        return f'<div style="{layout}">{thumbnail(self.internal)}{self.report._repr_html_()}</div>'

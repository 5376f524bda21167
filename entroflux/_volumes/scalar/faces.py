"""A problem's flux, integrated over chosen faces of its mesh."""

from typing import Any

import numpy as np

from ..._core import Floats, Indices
from ..._flux.scalar.expansion import Expansion, RegionFlux, expand
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.state_range import Interval
from ..._problems.laws import Law
from ..._problems.mesh_functions import IndexedFlux
from ..._time.control import Window
from ..geometry.flow import FaceFlow
from ..geometry.quadrature import gauss_points, points_needed

# Two unremarkable shares of t_end at which to examine a flux that varies: at t = 0 it is often zero.
_SAMPLE_TIMES = (0.381966, 0.854102)


class FaceFluxes:
    """The `NormalFlux` through `faces`, for any time and range of states.

    Where data jump between regions, a face takes those of its cell on `side` (0 is the owner).
    The faces at the positions `no_flux` get none. `error` is the largest error of a table so far.
    Over a `window` that is rough, the flux is its mean in time.
    """

    def __init__(
        self, problem: Law, faces: Indices, side: int = 0, no_flux: Indices | None = None, t_end: float = 1.0
    ) -> None:
        self._problem, self._faces, self._no_flux, law = problem, faces, no_flux, problem.parsed
        self.varies, self.error = "t" in law.flux_needs, 0.0
        self._times = tuple(share * t_end for share in _SAMPLE_TIMES) if self.varies else (0.0,)
        self._flow = None if law.velocity is None else FaceFlow(problem, law.velocity, faces, self._times)
        self._varies_in_space = bool(law.region_fluxes or law.flux.needs & set("xyz"))
        # Gauss points along each direction of a face; None until they have been chosen.
        self._n_points = None if self._varies_in_space and not law.region_fluxes else 1
        self._by_region: list[RegionFlux] = [(law.flux, None)]
        if law.region_fluxes:
            region = law.region[problem.mesh.face_cells[faces, side]]
            self._by_region = [(f, region == k) for k, f in enumerate(law.fluxes) if (region == k).any()]
        self.window = Window()
        self._last: tuple[Any, NormalFlux] | None = None

    def at(self, t: float, states: Interval) -> NormalFlux:
        """Return the flux at time t, analysed over `states`. It is the same object while nothing changes."""
        window = self.window if self.varies and self.window.is_rough else None
        key = (t if self.varies else 0.0), states, window and window[:2]
        if self._last is None or self._last[0] != key:
            expansion, weights = self._mean(window, t, states) if window else self._terms(t, states)
            if self._no_flux is not None:
                weights[:, self._no_flux] = 0.0
            self.error = max(self.error, expansion.error)
            face_params = expansion.face_params if len(expansion.face_params) else None
            like = self._last and self._last[1]
            self._last = key, NormalFlux(expansion.formula, weights, face_params, like=like)
        return self._last[1]

    def _terms(self, t: float, states: Interval) -> tuple[Expansion, Floats]:
        """Return the flux's expansion at time t, and the weights of its g_k on the faces."""
        if self._flow is not None:
            expansion = self._expand(None, t, states)
            return expansion, expansion.normal_weights(np.column_stack([self._flow.at(t)]))
        self._n_points = self._n_points or self._choose_points(states)
        return self._integrate(t, states, self._n_points)

    def _mean(self, window: Window, t: float, states: Interval) -> tuple[Expansion, Floats]:
        """Return the terms with weights averaged over a step, or those of its middle if the g_k change."""
        if self._flow is not None and "t" not in self._problem.parsed.flux.needs:
            expansion = self._expand(None, t, states)
            return expansion, expansion.normal_weights(np.column_stack([window.mean(self._flow.at, t)]))
        times = t + window.start + window.dt * window.samples.fractions
        found = [
            (*self._terms(time, states), share)
            for time, share in zip(times, window.samples.weights, strict=True)
        ]
        # A flux that is zero at some time has other g_k there, and adds nothing.
        acting = [terms for terms in found if terms[1].any()] or found[:1]
        first = acting[0][0]
        if all(
            e.formula.same_as(first.formula) and np.array_equal(e.face_params, first.face_params)
            for e, *_ in acting
        ):
            return first, np.sum([share * weights for _, weights, share in acting], axis=0)
        return self._terms(t + window.start + window.dt / 2, states)

    def _expand(self, points: Floats | None, t: float, states: Interval) -> Expansion:
        """Write the flux as a sum of c_k(x, t) g_k(u) at `points`, or at the face centres for None."""
        mesh, flux = self._problem.mesh, self._problem.parsed.flux
        centers = mesh.face_centers
        if isinstance(flux, IndexedFlux):  # a face takes the mean of arrays by cell
            owner, neighbour = mesh.face_cells[self._faces].T
            sides = (
                (owner, np.where(neighbour < 0, owner, neighbour))
                if flux.place.kind == "cell"
                else (self._faces,) * 2
            )
            whole = expand(self._by_region, flux.place.points, t, states, self._problem.parsed.components)
            return whole.mean_at(*sides)
        if not self._varies_in_space:
            points = centers[:1]
        elif points is None:
            points = centers.take(self._faces, axis=0)
        return expand(self._by_region, points, t, states, self._problem.parsed.components)

    def _integrate(self, t: float, states: Interval, n: int) -> tuple[Expansion, Floats]:
        """Return the expansion, and the integrals of c_k . n over the faces by n Gauss points."""
        total = None
        for points, areas in gauss_points(self._problem.mesh, self._faces, n):
            expansion = self._expand(points, t, states)
            weights = expansion.normal_weights(areas)
            if n > 1 and (len(expansion.face_params) or expansion.error):
                return self._integrate(t, states, 1)  # the g_k differ from point to point
            total = weights if total is None else total + weights
        assert total is not None
        return expansion, total

    def _choose_points(self, states: Interval) -> int:
        """Return the number of Gauss points that the whole mesh needs, so that all faces use the same."""
        whole = FaceFluxes(self._problem, np.arange(len(self._problem.mesh.face_areas)))
        return points_needed(self._problem, self._times, lambda t, n: whole._integrate(t, states, n)[1])

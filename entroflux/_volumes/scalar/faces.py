"""A problem's flux through chosen faces of its mesh."""

import numpy as np

from ..._core.types import Floats, Indices
from ..._flux.scalar.expansion import Expansion, RegionFlux, expand
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.state_range import Interval
from ..._flux.trace.codegen import Formula
from ..._problems.laws import Law
from ..geometry.flow import FaceFlow
from ..geometry.quadrature import gauss_points, points_needed


class FaceFluxes:
    """Makes the `NormalFlux` through `faces` for a time and a range of states.

    Where data jump between regions, a face takes those of its cell on `side` (0 is the owner).
    The faces at the positions `zero_flux_mask` get no flux.
    """

    def __init__(
        self,
        problem: Law,
        faces: Indices,
        side: int = 0,
        zero_flux_mask: Indices | None = None,
        t_end: float = 1.0,
    ) -> None:
        self.problem, self.faces, self.zero_flux_mask = problem, faces, zero_flux_mask
        self.varies = "t" in problem.parsed.flux_needs
        self.error = 0.0
        # Two unremarkable times at which to look at a flux that varies: at t = 0 it is often zero.
        self._times = (0.381966 * t_end, 0.854102 * t_end) if self.varies else (0.0,)
        self._flow = (
            None
            if problem.parsed.velocity is None
            else FaceFlow(problem, problem.parsed.velocity, faces, self._times)
        )
        self._n_points = (
            0 if problem.parsed.flux.needs & set("xyz") and not problem.parsed.region_fluxes else 1
        )
        functions = list(problem.parsed.region_fluxes.values())
        self._pieces: list[RegionFlux] = [(problem.parsed.flux, None)]
        if functions:
            region = problem.parsed.region[problem.mesh.face_cells[faces, side]]
            self._pieces = [(f, region == k) for k, f in enumerate(functions) if (region == k).any()]
        self._placed = bool(functions) or bool(problem.parsed.flux.needs & set("xyz"))
        self._last: tuple[tuple[float, Interval], NormalFlux] | None = None

    def at(self, t: float, states: Interval) -> NormalFlux:
        key = (t if self.varies else 0.0), states
        if self._last is None or self._last[0] != key:
            self._last = key, NormalFlux(*self.terms(t, states), like=self._last and self._last[1])
        return self._last[1]

    def terms(self, t: float, states: Interval) -> tuple[Formula, Floats, Floats | None]:
        """The formula, weights and leaves of the flux."""
        if self._flow is not None:
            expansion = self._expand(None, t, states)
            weights = expansion.across(np.column_stack([self._flow.at(t)]))
        else:
            self._n_points = self._n_points or self._points(states)
            expansion, weights = self._integrate(t, states, self._n_points)
        if self.zero_flux_mask is not None:
            weights[:, self.zero_flux_mask] = 0.0
        self.error = max(self.error, expansion.error)
        return expansion.formula, weights, expansion.face_params if len(expansion.face_params) else None

    def _expand(self, points: Floats | None, t: float, states: Interval) -> Expansion:
        centers = self.problem.mesh.face_centers
        if not self._placed:
            points = centers[:1]
        elif points is None:
            points = centers.take(self.faces, axis=0)
        return expand(self._pieces, points, t, states, self.problem.parsed.components)

    def _integrate(self, t: float, states: Interval, n: int) -> tuple[Expansion, Floats]:
        total = None
        for points, areas in gauss_points(self.problem.mesh, self.faces, n):
            expansion = self._expand(points, t, states)
            weights = expansion.across(areas)
            if n > 1 and (len(expansion.face_params) or expansion.error):
                return self._integrate(t, states, 1)  # the g_k differ from point to point
            total = weights if total is None else total + weights
        assert total is not None
        return expansion, total

    def _points(self, states: Interval) -> int:
        whole = FaceFluxes(self.problem, np.arange(len(self.problem.mesh.face_areas)))
        return points_needed(self.problem, self._times, lambda t, n: whole._integrate(t, states, n)[1])

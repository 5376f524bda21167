"""The flux through each of a set of faces, with all that a Riemann solver needs to know of it."""

from functools import cached_property

import numpy as np

from ..._core.types import Floats
from ..trace.codegen import Formula
from .extrema import knots_for, slope_range, survey
from .riemann import ENGQUIST_OSHER, GODUNOV, FluxTables, numerical_flux

_NONE = np.empty(0)


class FluxAnalysis:
    """What the functions g_k do over their range, whatever their weights on a face."""

    def __init__(self, formula: Formula, face_params: Floats) -> None:
        self.formula = formula
        self.shared = formula.size == 1 and not len(face_params)
        self.knots = knots_for(formula, 512 if len(face_params) else 16384 if self.shared else 4096)
        columns = (
            np.unique(np.linspace(0, face_params.shape[1] - 1, 5).astype(int)) if len(face_params) else [0]
        )
        looks = [
            slope_range(formula, self.knots, face_params[:, i] if len(face_params) else _NONE)
            for i in columns
        ]
        self.slopes = looks[0][0]  # (K, 2); with leaves, those of one face only
        curved = np.ptp(self.slopes, axis=1) > 0
        self.convex = all(convex for _, convex, _ in looks) and curved.sum() <= 1
        # A jump of u this wide may already split into several waves, however wide the whole range.
        self.cap_range = np.inf if len(face_params) else 5 * looks[0][2]
        if self.shared:
            self.where, self.height, _ = survey(formula, np.ones((1, 1)), np.empty((0, 1)), self.knots)


class NormalFlux:
    """F_i(u) = sum over k of weights[k, i] g_k(u; leaves[:, i]) on faces i < n, for u in [lo, hi].

    F_i is f . n integrated over the face. States outside the range are clamped to it. With a single
    g and no leaves, all faces share its extrema; otherwise each has its own. `like` is an earlier
    flux whose survey is reused if the g_k are the same.
    """

    def __init__(
        self,
        formula: Formula,
        weights: Floats,
        face_params: Floats | None = None,
        like: "NormalFlux | None" = None,
    ) -> None:
        self.formula = formula
        self.weights = np.require(weights, float, ["C", "W"])
        self.face_params = (
            np.empty((0, weights.shape[1]))
            if face_params is None
            else np.require(face_params, float, ["C", "W"])
        )
        self.lo, self.hi = map(float, formula.parameters[:2])
        same = like is not None and not len(self.face_params) and formula.same_as(like.formula)
        self.analysis: FluxAnalysis = (
            like.analysis if like and same else FluxAnalysis(formula, self.face_params)
        )

    @cached_property
    def _survey(self) -> tuple[Floats, Floats, Floats]:
        return survey(self.formula, self.weights, self.face_params, self.analysis.knots)

    def slope_bounds(self) -> tuple[Floats, Floats]:
        """The least and the greatest F' on each face."""
        if self.analysis.shared:
            a, b = (self.weights[0] * slope for slope in self.analysis.slopes[0])
            return np.minimum(a, b), np.maximum(a, b)
        return self._survey[2][0], self._survey[2][1]

    @cached_property
    def tables(self) -> FluxTables:
        """The form that kernels take."""
        f, shape = self.formula, self.analysis
        where, height = (shape.where, shape.height) if shape.shared else self._survey[:2]
        return FluxTables(
            f.values,
            f.slopes,
            f.parameters,
            self.weights,
            self.face_params,
            where,
            height,
            shape.shared,
            GODUNOV,
            _NONE,
        )

    def extrema(self) -> tuple[Floats, Floats]:
        """The states (E, n) of the interior extrema in rising order, and F there; padded with NaN."""
        where, height = self.tables.where, self.tables.height
        if self.analysis.shared:
            return np.where(self.weights != 0, where, np.nan), height * self.weights
        return where, height

    def zeros(self) -> list[float]:
        """States at which the flux may vanish on every face: 0, 1 and the roots of the first g_k."""
        knots = self.analysis.knots
        g = self.formula(knots, np.repeat(self.face_params[:, :1], len(knots), axis=1))[0]
        roots = [0.0, 1.0]
        for i in np.flatnonzero(np.sign(g[:-1]) != np.sign(g[1:]))[:8]:
            a, b = knots[i], knots[i + 1]
            for _ in range(48):
                middle = (a + b) / 2
                same = np.sign(self.formula(np.array([middle]), self.face_params[:, :1])[0, 0]) == np.sign(
                    g[i]
                )
                a, b = (middle, b) if same else (a, middle)
            roots.append(float(b if g[i] else a))
        return roots

    def value(self, u: Floats | float) -> Floats:
        """F_i(u_i), of shape (n,)."""
        return (self.weights * self.formula(self._each(u), self.face_params)).sum(axis=0)

    def slope(self, u: Floats | float) -> Floats:
        """F_i'(u_i); zero where it is undefined."""
        slopes = self.formula(self._each(u), self.face_params, slopes=True)
        return (self.weights * np.where(np.isfinite(slopes), slopes, 0.0)).sum(axis=0)

    def godunov(self, left: Floats | float, right: Floats | float) -> Floats:
        """The minimum of F_i on [l, r] if l <= r, else its maximum on [r, l]."""
        return self.numerical(self.tables, left, right)

    def engquist_osher(self, left: Floats | float, right: Floats | float) -> Floats:
        return self.numerical(self.tables._replace(rule=ENGQUIST_OSHER), left, right)

    def numerical(self, tables: FluxTables, left: Floats | float, right: Floats | float) -> Floats:
        """The numerical flux of `tables`, which are this flux's with any rule."""
        out = np.empty(self.weights.shape[1])
        work = np.empty((self.formula.size + 2, len(out)))
        numerical_flux(tables, 0, self._each(left), self._each(right), work, out)
        return out

    def _each(self, u: Floats | float) -> Floats:
        return np.require(u, float, ["C", "W"]) if np.ndim(u) else np.full(self.weights.shape[1], float(u))

"""The normal flux F(u) = f(u) . n through each of a set of faces, with what a Riemann solver needs."""

from functools import cached_property

import numpy as np

from ..._core import Floats
from ..trace.codegen import Formula
from .convexity import cap_strength, chord_gaps, inflection_width
from .extrema import find_extrema, sample_states, slope_range
from .riemann import ENGQUIST_OSHER, FluxTables, numerical_flux

_SAMPLE_FACES = 5  # on which g_k with per-face parameters are checked
_WIDTHS_PER_JUMP = 5  # a jump of this many inflection widths may split into several waves


class FluxAnalysis:
    """The properties of the functions g_k over their range that do not depend on the weights of a face.

    Attributes
    ----------
    shared : whether there is one g and no per-face parameter, so that all faces share its extrema.
    states : the sample states. They are fewer where each face needs its own search.
    slopes : min and max of each g_k', as (K, 2). With per-face parameters, those of the first face.
    cap_range : the jump of u that sets Le Roux's cap, if it is less than the range of u.
    relative_gaps : the `chord_gaps` (2, K) of each g_k, over its own speed times that jump.
    convex : whether every weighted sum of the g_k is so nearly convex or concave that it needs no cap.
    """

    def __init__(self, formula: Formula, face_params: Floats) -> None:
        per_face = len(face_params) > 0
        self.shared = formula.size == 1 and not per_face
        faces = np.unique(np.linspace(0, face_params.shape[1] - 1, _SAMPLE_FACES).astype(int))
        samples = face_params.T[faces] if per_face else np.empty((1, 0))
        self.states = sample_states(formula, 512 if per_face else 16384 if self.shared else 4096, samples[0])
        bounds, slopes = zip(*(slope_range(formula, self.states, params) for params in samples), strict=True)
        self.slopes: Floats = bounds[0]
        widths = [] if per_face else [inflection_width(self.states[1:-1], row[1:-1]) for row in slopes[0]]
        self.cap_range = _WIDTHS_PER_JUMP * min(widths, default=np.inf)
        lo, hi = formula.parameters[:2]
        even = np.linspace(lo, hi, 513 if per_face else 4097)
        gaps = np.max([chord_gaps(formula.on_face(even, params)) for params in samples], axis=0)
        scale = np.abs(bounds).max(axis=(0, 2)) * min(hi - lo, self.cap_range)
        self.relative_gaps = gaps / np.where(scale > 0, scale, np.inf)
        if len(self.states) > len(even) + len(formula.breaks) and self.cap_range < 1e-3 * (hi - lo):
            self.relative_gaps = np.ones_like(gaps)  # the bends are too narrow for the even samples
        self.convex = cap_strength(self.relative_gaps) == 0
        if self.shared:
            self.extrema = find_extrema(formula, np.ones((1, 1)), np.empty((0, 1)), self.states)


class NormalFlux:
    """The fluxes F_i(u) = sum over k of weights[k, i] g_k(u; face_params[:, i]) through n faces.

    F_i is f . n integrated over face i. States are clamped to the formula's range [lo, hi]. `like` is an
    earlier flux, whose analysis is reused if it has the same g_k.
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
        face_params = np.empty((0, weights.shape[1])) if face_params is None else face_params
        self.face_params = np.require(face_params, float, ["C", "W"])
        self.lo, self.hi = map(float, formula.parameters[:2])
        same = like is not None and not len(self.face_params) and formula.same_as(like.formula)
        self.analysis: FluxAnalysis = like.analysis if like and same else FluxAnalysis(formula, face_params)

    @cached_property
    def cap_factor(self) -> float:
        """The factor, 1 or more, by which Le Roux's cap is relaxed because the flux is nearly convex.

        It grows without bound as the flux becomes convex. Once `analysis.convex` holds it is 1, since
        a cap is then wanted only if the flux on another rank needs one.
        """
        gaps = self.analysis.relative_gaps
        if self.formula.scales is not None:  # a g_k counts by its share of the wave speed
            speeds = self.formula.scales * np.abs(self.analysis.slopes).max(axis=1)
            gaps = gaps * (speeds / (speeds.max() or 1.0))
        strength = 1.0 if self.analysis.convex else cap_strength(gaps)
        return 1 / strength if strength else np.inf

    @cached_property
    def _extrema(self) -> tuple[Floats, Floats, Floats]:
        """The result of `find_extrema`: for g if all faces share it, and else for each face."""
        if self.analysis.shared:
            return self.analysis.extrema
        return find_extrema(self.formula, self.weights, self.face_params, self.analysis.states)

    def slope_bounds(self) -> tuple[Floats, Floats]:
        """Return min F' and max F' on each face, both (n,)."""
        if self.analysis.shared:
            a, b = (self.weights[0] * slope for slope in self.analysis.slopes[0])
            return np.minimum(a, b), np.maximum(a, b)
        return self._extrema[2][0], self._extrema[2][1]

    @cached_property
    def tables(self) -> FluxTables:
        """The flux in the form that kernels take, with Godunov's rule."""
        code = self.formula.values, self.formula.slopes, self.formula.parameters
        where, height, _ = self._extrema
        return FluxTables(*code, self.weights, self.face_params, where, height, self.analysis.shared)

    def extrema(self) -> tuple[Floats, Floats]:
        """Return the states (E, n) of the interior extrema in rising order, and F there. NaN pads both."""
        where, height = self.tables.where, self.tables.height
        if self.analysis.shared:
            return np.where(self.weights != 0, where, np.nan), height * self.weights
        return where, height

    def zeros(self) -> list[float]:
        """Return states at which the flux may vanish on every face: 0, 1 and up to 8 roots of g_0."""
        states, params = self.analysis.states, self.face_params[:, :1].ravel()
        g = self.formula.on_face(states, params)[0]
        roots = [0.0, 1.0]
        for i in np.flatnonzero(np.sign(g[:-1]) != np.sign(g[1:]))[:8]:
            a, b = states[i], states[i + 1]
            for _ in range(48):
                middle = (a + b) / 2
                value = self.formula.on_face(np.array([middle]), params)[0, 0]
                a, b = (middle, b) if np.sign(value) == np.sign(g[i]) else (a, middle)
            roots.append(float(b if g[i] else a))
        return roots

    def value(self, u: Floats | float) -> Floats:
        """Return F_i(u_i), of shape (n,)."""
        return (self.weights * self.formula(self._per_face(u), self.face_params)).sum(axis=0)

    def slope(self, u: Floats | float) -> Floats:
        """Return F_i'(u_i), with 0 where it is undefined."""
        slopes = self.formula(self._per_face(u), self.face_params, slopes=True)
        return (self.weights * np.where(np.isfinite(slopes), slopes, 0.0)).sum(axis=0)

    def godunov(self, left: Floats | float, right: Floats | float) -> Floats:
        """Return the minimum of F_i on [left, right] if left <= right, else its maximum between them."""
        return self.numerical(self.tables, left, right)

    def engquist_osher(self, left: Floats | float, right: Floats | float) -> Floats:
        """Return (F_i(left) + F_i(right) - integral of |F_i'| from left to right) / 2."""
        return self.numerical(self.tables._replace(rule=ENGQUIST_OSHER), left, right)

    def numerical(self, tables: FluxTables, left: Floats | float, right: Floats | float) -> Floats:
        """Return the numerical flux (n,) for `tables`, which are this flux's own with any rule."""
        out = np.empty(self.weights.shape[1])
        work = np.empty((self.formula.size + 2, len(out)))
        numerical_flux(tables, 0, self._per_face(left), self._per_face(right), work, out)
        return out

    def _per_face(self, u: Floats | float) -> Floats:
        """Return u as a contiguous array with one state for each face."""
        return np.require(u, float, ["C", "W"]) if np.ndim(u) else np.full(self.weights.shape[1], float(u))

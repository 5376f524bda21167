"""A user's flux at given points and time, as a sum of coefficients times compiled functions of u."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core import Array, Floats, Function, Indices, InputError, components, format_point
from ..trace.codegen import Formula, compile_nodes
from ..trace.tracer import Tape, Terms, Tracer, coefficient_value
from .tabulate import GOLDEN, sample_flux, tabulate

RegionFlux = tuple[Function, Array | None]  # a function, and the mask of the points where it holds
_PROBES = np.arange(1, 12) * GOLDEN % 1
_ROUND_OFF = (3e-16, 1e-15, 1e-14, 1e-13, 1e-12, 1e-11, 1e-10)  # of the largest state, to be tried in turn
_AGREEMENT = 1e-9  # of the largest term: far above round-off, and far below a wrong trace


@dataclass(frozen=True, eq=False)
class Expansion:
    """The flux components f_d(u) = sum over k of coefficients[k][d] g_k(u; face_params) at n points.

    A coefficient is a number or an array (n,). `error` is 0 if the flux was traced, and the
    relative error of its table otherwise.
    """

    formula: Formula
    coefficients: list[list[Any]]
    face_params: Floats
    error: float

    def normal_weights(self, normals: Floats) -> Floats:
        """Return the weights (K, n) of the g_k in f . normals, for normals (n, components)."""
        weights = np.zeros((self.formula.size, len(normals)))
        for row, vector in zip(weights, self.coefficients, strict=True):
            for coefficient, normal in zip(vector, normals.T, strict=True):
                row += coefficient * normal
        return weights

    def mean_at(self, first: Indices, second: Indices) -> "Expansion":
        """Return the expansion with the mean of the coefficients and parameters at two sets of points."""

        def mean(values: Any) -> Any:
            return (values[..., first] + values[..., second]) / 2 if np.ndim(values) else values

        coefficients = [[mean(coefficient) for coefficient in row] for row in self.coefficients]
        return replace(self, coefficients=coefficients, face_params=mean(self.face_params))


def expand(
    region_fluxes: list[RegionFlux],
    points: Floats,
    t: float,
    states: tuple[float, float],
    size: int,
    only: tuple[int, float] | None = None,
) -> Expansion:
    """Compile a flux with `size` components at `points` (n, dim) and time t, for the range `states`.

    The flux is traced if that reproduces its values, and tabulated otherwise. With `only` =
    (axis, factor), that multiple of one component is kept, as a single g with coefficient 1.
    """

    def build(trace: bool) -> Expansion:
        """Sum the terms of all regions and compile them. Without `trace`, tabulate every flux."""
        tape = Tape(len(points))
        error = 0.0
        sums: list[Terms] = [{} for _ in range(size)]
        for function, mask in region_fluxes:
            parts = _trace(function, tape, points, t, size) if trace else None
            if parts is None:
                parts, table_error = tabulate(function, tape, points, t, *states, size)
                error = max(error, table_error)
            for total, part in zip(sums, parts, strict=True):
                for node, factor in tape.terms(part).items():
                    if np.ndim(factor) or factor != 0:
                        factor = (
                            coefficient_value(factor)
                            if mask is None
                            else np.where(mask, coefficient_value(factor), 0.0)
                        )
                        total[node] = total[node] + factor if node in total else factor
                        _check_finite(total[node], function, points)
        if only is not None:
            scaled = {node: factor * only[1] for node, factor in sums[only[0]].items()}
            sums = [{tape.collapse(scaled or {tape.one: 0.0}): 1.0}]
        nodes = sorted({node for total in sums for node in total}) or [tape.node("u")]
        formula, face_params = compile_nodes(tape, nodes, *states)
        formula = replace(formula, typical_states=region_fluxes[0][0].typical_states)
        coefficients = [[total.get(node, 0.0) for total in sums] for node in nodes]
        if len(nodes) > 1 and not any(np.ndim(c) for row in coefficients for c in row):
            formula = replace(formula, scales=np.abs(coefficients).max(axis=1))
        return Expansion(formula, coefficients, face_params, error)

    def agrees(traced: Expansion) -> bool:
        """Tell whether the compiled flux gives the user's own values at a few points and states."""
        picked = (_PROBES * len(points)).astype(int)
        u = states[0] + (states[1] - states[0]) * _PROBES[::-1]
        expected = np.zeros((size, len(u)))
        for function, mask in region_fluxes:
            inside = True if mask is None else mask[picked]
            expected += np.where(inside, sample_flux(function, points[picked], t, u, size), 0.0)
        factors = [[np.broadcast_to(c, len(points))[picked] for c in row] for row in traced.coefficients]
        with np.errstate(all="ignore"):
            terms = np.array(factors) * traced.formula(u, traced.face_params[:, picked])[:, None]
            gap = np.abs(terms.sum(axis=0) - (expected if only is None else expected[only[0]] * only[1]))
            return not (gap > _AGREEMENT * np.abs(terms).max() + 1e-14).any()

    for function, _ in region_fluxes:
        _check_domain(function, *states)
        states = _within_domain(function, points, t, states, size)
    traced = build(trace=True)
    return traced if traced.error or agrees(traced) else build(trace=False)


def _trace(function: Function, tape: Tape, points: Floats, t: float, size: int) -> list[Any] | None:
    """Return the traced components, or None if the function does more than the tracer can follow."""
    try:
        result = function.raw(points, t, tape.u.copy())
        if isinstance(result, np.ndarray) and result.dtype == object:
            result = tuple(result.flat)
        parts = components(result, size, len(points), function.what)
        return [Tracer(tape, tape.terms(part)) for part in parts]
    except Exception:  # libraries raise all sorts on meeting a tracer; real faults recur with arrays
        return None


def _within_domain(
    function: Function, points: Floats, t: float, states: tuple[float, float], size: int
) -> tuple[float, float]:
    """Return `states`, with an end moved inwards if the flux is undefined there by round-off alone."""
    scale, points = max(map(abs, states)), points[[0, 0]]

    def is_defined(lo: float, hi: float) -> Any:
        values = sample_flux(function, points, t, np.array([lo, hi]), size)
        return np.isfinite(values).all(axis=0)

    lo, hi = states
    for share in (0.0, *_ROUND_OFF):
        defined = is_defined(lo, hi)
        if defined.all():
            return min(lo, hi), max(lo, hi)
        lo = lo if defined[0] else 0.0 if -_ROUND_OFF[-1] * scale <= lo < 0 else states[0] + share * scale
        hi = hi if defined[1] else states[1] - share * scale
    return states


def _check_domain(function: Function, lo: float, hi: float) -> None:
    """Refuse a range of states that leaves the flux's table by more than round-off."""
    if domain := function.domain:
        slack = 1e-9 * (domain[1] - domain[0])
        if lo < domain[0] - slack or hi > domain[1] + slack:
            raise InputError(
                f"The table of the {function.what} covers u from {domain[0]:.6g} to {domain[1]:.6g}, but u "
                f"goes from {lo:.6g} to {hi:.6g}. Add rows to the table."
            )


def _check_finite(factor: Any, function: Function, points: Floats) -> None:
    """Refuse a coefficient that is NaN or infinite at one of the points."""
    if not np.isfinite(factor).all():
        where = format_point(points[np.argmin(np.isfinite(factor))])
        raise InputError(f"The {function.what} is NaN or infinite at {where}. It must be finite.")

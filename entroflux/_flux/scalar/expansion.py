"""A user's flux at given points and time, as a sum of coefficients times compiled functions of u."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._core.errors import InputError, format_point
from ..._core.functions import Function, components
from ..._core.types import Array, Floats
from ..trace.codegen import Formula, compile_nodes
from ..trace.tracer import Tape, Terms, Tracer, plain
from .tabulate import sample_flux, tabulate

RegionFlux = tuple[Function, Array | None]  # a function, and the mask of the points where it holds
_SPREAD = np.arange(1, 12) * 0.6180339887498949 % 1


@dataclass(frozen=True, eq=False)
class Expansion:
    """f_d(u) = sum over k of coefficients[k][d] g_k(u; leaves), for u in the formula's range.

    A coefficient is a number or an array (n,). `error` is 0 if the flux was traced, and the
    relative error of its table otherwise.
    """

    formula: Formula
    coefficients: list[list[Any]]
    face_params: Floats
    error: float

    def across(self, normals: Floats) -> Floats:
        """The weights (K, n) of the g_k in f . normals, for normals (n, components)."""
        weights = np.zeros((self.formula.size, len(normals)))
        for row, vector in zip(weights, self.coefficients, strict=True):
            for coefficient, normal in zip(vector, normals.T, strict=True):
                row += coefficient * normal
        return weights


def expand(
    pieces: list[RegionFlux],
    points: Floats,
    t: float,
    states: tuple[float, float],
    size: int,
    only: tuple[int, float] | None = None,
) -> Expansion:
    """Trace, or else tabulate, a flux with `size` components for the range `states`.

    With `only` = (axis, factor), that multiple of one component is kept, as a single g with coefficient 1.
    """
    for function, _ in pieces:
        _check_domain(function, *states)
    traced = _expand(pieces, points, t, states, size, only, trace=True)
    if traced.error or _agrees(traced, pieces, points, t, states, size, only):
        return traced
    return _expand(pieces, points, t, states, size, only, trace=False)


def _expand(
    pieces: list[RegionFlux],
    points: Floats,
    t: float,
    states: tuple[float, float],
    size: int,
    only: tuple[int, float] | None,
    trace: bool,
) -> Expansion:
    tape, error = Tape(len(points)), 0.0
    sums: list[Terms] = [{} for _ in range(size)]
    for function, mask in pieces:
        parts = _trace(function, tape, points, t, size) if trace else None
        if parts is None:
            parts, table_error = tabulate(function, tape, points, t, *states, size)
            error = max(error, table_error)
        for total, part in zip(sums, parts, strict=True):
            for node, factor in tape.terms(part).items():
                if np.ndim(factor) or factor != 0:
                    factor = plain(factor) if mask is None else np.where(mask, plain(factor), 0.0)
                    total[node] = total[node] + factor if node in total else factor
                    _check_finite(total[node], function, points)
    if only is not None:
        scaled = {node: factor * only[1] for node, factor in sums[only[0]].items()}
        sums = [{tape.collapse(scaled or {tape.one: 0.0}): 1.0}]
    nodes = sorted({node for total in sums for node in total}) or [tape.node("u")]
    formula, face_params = compile_nodes(tape, nodes, *states)
    return Expansion(
        formula, [[total.get(node, 0.0) for total in sums] for node in nodes], face_params, error
    )


def _trace(function: Function, tape: Tape, points: Floats, t: float, size: int) -> list[Any] | None:
    """The traced components, or None if the function does more than the tracer can follow."""
    try:
        result = function.raw(points, t, tape.u.copy())
        if isinstance(result, np.ndarray) and result.dtype == object:
            result = tuple(result.flat)
        parts = components(result, size, len(points), function.what)
        return [Tracer(tape, tape.terms(part)) for part in parts]
    except Exception:  # libraries raise all sorts on meeting a tracer; real faults recur with arrays
        return None


def _agrees(
    traced: Expansion,
    pieces: list[RegionFlux],
    points: Floats,
    t: float,
    states: tuple[float, float],
    size: int,
    only: tuple[int, float] | None,
) -> bool:
    """Whether the compiled flux gives the user's own values at a few points and states."""
    picked = (_SPREAD * len(points)).astype(int)
    u = states[0] + (states[1] - states[0]) * _SPREAD[::-1]
    theirs = np.zeros((size, len(u)))
    for function, mask in pieces:
        here = True if mask is None else mask[picked]
        theirs += np.where(here, sample_flux(function, points[picked], t, u, size), 0.0)
    factors = [[c[picked] if np.ndim(c) else np.full(len(u), c) for c in row] for row in traced.coefficients]
    with np.errstate(all="ignore"):
        terms = np.array(factors) * traced.formula(u, traced.face_params[:, picked])[:, None]
        gap = np.abs(terms.sum(axis=0) - (theirs if only is None else theirs[only[0]] * only[1]))
        return not (gap > 1e-9 * np.abs(terms).max() + 1e-14).any()


def _check_domain(function: Function, lo: float, hi: float) -> None:
    if domain := function.domain:
        slack = 1e-9 * (domain[1] - domain[0])
        if lo < domain[0] - slack or hi > domain[1] + slack:
            raise InputError(
                f"The table of the {function.what} covers u from {domain[0]:.6g} to {domain[1]:.6g}, but u "
                f"goes from {lo:.6g} to {hi:.6g}. Add rows to the table."
            )


def _check_finite(factor: Any, function: Function, points: Floats) -> None:
    if not np.isfinite(factor).all():
        where = points[np.argmin(np.isfinite(factor))]
        raise InputError(
            f"The {function.what} is NaN or infinite at {format_point(where)}. It must be finite."
        )

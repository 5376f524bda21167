"""Faces between regions whose fluxes differ: the lesser of demand and supply.

Let F_L and F_R each rise to at most one peak and then fall. The left cell can send its demand,
the greatest F_L(k) for k <= l. The right cell can take its supply, the greatest F_R(k) for k >= r.
Fluxes with one trough are the mirror image, and monotone ones come down to upwinding.
"""

from typing import NamedTuple

import numpy as np

from ..._core import Array, Floats, Indices, InputError
from ..._flux.scalar.normal import NormalFlux
from ..._flux.scalar.state_range import Interval
from ..._problems.laws import Law
from .faces import FaceFluxes


def interface_positions(problem: Law, faces: Indices) -> Indices:
    """Return the positions of those `faces` that lie between two different flux functions."""
    functions = [function.function for function in problem.parsed.region_fluxes.values()]
    if len(functions) < 2:
        return np.empty(0, int)
    kind = np.array([functions.index(function) for function in functions])[problem.parsed.region]
    owner, neighbour = problem.mesh.face_cells[faces].T
    return np.flatnonzero((neighbour >= 0) & (kind[owner] != kind[neighbour]))


class _Side(NamedTuple):
    """The flux on one side of the interfaces, with masks of where it has each property."""

    flux: NormalFlux
    rises: Array
    falls: Array
    no_trough: Array
    no_peak: Array


class Interfaces:
    """The flux through `faces`, each of which has different flux functions on its two sides.

    After `prepare`, `fluxes` holds the flux behind and the flux ahead of the faces.
    """

    def __init__(self, problem: Law, faces: Indices, t_end: float) -> None:
        self.problem, self.faces = problem, faces
        self._on_range = [FaceFluxes(problem, faces, side, t_end=t_end) for side in (0, 1)]
        self._on_window = [FaceFluxes(problem, faces, side, t_end=t_end) for side in (0, 1)]

    def prepare(self, t: float, states: Interval) -> None:
        """Analyse the two fluxes, over as wide a range as they allow: a peak may lie beyond the data."""
        lo, hi = states
        self.fluxes = [side.at(t, states) for side in self._on_range]
        windows = [(min(lo, 0.0), 1.0 if hi <= 1 else 4 * hi), (min(lo, 0.0), hi), states]
        for window in windows:
            try:
                self._sides = [_describe(side.at(t, window)) for side in self._on_window]
                return self._classify()
            except InputError:
                if window is states:
                    raise

    def _classify(self) -> None:
        """Find where both fluxes have a peak rather than a trough, and refuse pairs that are neither."""
        left, right = self._sides
        self._has_peak = left.no_trough & right.no_trough
        diverging = left.falls & ~left.rises & right.rises & ~right.falls
        bad = diverging | ~(self._has_peak | (left.no_peak & right.no_peak))
        if bad.any():
            problem = self.problem
            names = [
                list(problem.parsed.region_fluxes)[k]
                for k in problem.parsed.region[problem.mesh.face_cells[self.faces[bad][0]]]
            ]
            raise InputError(
                f"The fluxes in {names[0]!r} and {names[1]!r} cannot be joined by demand and supply "
                f"for u from {left.flux.lo:.6g} to {left.flux.hi:.6g}. Across their common faces, both must "
                "have at most one peak, or both at most one trough, and waves must not leave on both sides."
            )

    def flux(self, left: Floats, right: Floats) -> Floats:
        """Return what crosses each face, from the left cell to the right one."""
        return self._solve(left, right)[0]

    def slopes(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        """Return the derivatives of `flux` with respect to the left and to the right state."""
        flux, from_left = self._solve(left, right)
        a, b = (side.flux for side in self._sides)
        return (
            np.where(from_left & (flux == a.value(left)), np.maximum(a.slope(left), 0), 0.0),
            np.where(~from_left & (flux == b.value(right)), np.minimum(b.slope(right), 0), 0.0),
        )

    def _solve(self, left: Floats, right: Floats) -> tuple[Floats, Array]:
        """Return the flux, and mark the faces where the demand of the left cell sets it."""
        a, b = self._sides
        sign = np.where(self._has_peak, 1.0, -1.0)
        lo, hi = a.flux.lo, a.flux.hi
        demand = sign * a.flux.godunov(left, np.where(self._has_peak, lo, hi))
        supply = sign * b.flux.godunov(np.where(self._has_peak, hi, lo), right)
        # A side whose waves all run away from the face sets no limit.
        demand[a.falls & ~a.rises], supply[b.rises & ~b.falls] = np.inf, np.inf
        return sign * np.minimum(demand, supply), demand <= supply


def _describe(flux: NormalFlux) -> _Side:
    """Find where `flux` rises and falls, and whether it has a single peak or trough."""
    where, height = flux.extrema()
    count = np.isfinite(where).sum(axis=0)
    first, last = flux.value(flux.lo), flux.value(flux.hi)
    turn = height[0] if len(height) else first
    single = count == 1
    rises, falls = (count > 0) | (last > first), (count > 0) | (last < first)
    return _Side(
        flux, rises, falls, (count == 0) | single & (turn > first), (count == 0) | single & (turn < first)
    )

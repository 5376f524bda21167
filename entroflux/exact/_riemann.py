"""Exact solutions of scalar Riemann problems for any flux, on the line and on a half-line."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Floats, InputError, number, unknown_name
from ._arguments import coordinates, flux_function
from ._hull import ConvexHull, Wave


class RiemannSolution:
    """The function u(x, t), with its `waves` from left to right. On a jump it takes the right value."""

    def __init__(self, flux: Callable[..., Any], left: float, right: float, x0: float) -> None:
        self.left, self.right, self.x0 = number(left, "left"), number(right, "right"), number(x0, "x0")
        f = flux_function(flux)
        f(np.linspace(self.left, self.right, 5))  # refuse a bad flux even if the states are equal
        # -u solves the law with flux -f(-u), which turns an upper hull into a lower one.
        self._sign = sign = math.copysign(1.0, self.right - self.left)
        self.waves: list[Wave] = []
        if self.left != self.right:
            self._hull = ConvexHull(lambda v: sign * f(sign * v), sign * self.left, sign * self.right)
            self.waves = [
                replace(w, left=sign * w.left + 0.0, right=sign * w.right + 0.0) for w in self._hull.waves
            ]

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        with np.errstate(all="ignore"):
            return self._on_rays(np.where(t > 0, (x - self.x0) / t, np.where(x < self.x0, -np.inf, np.inf)))

    def _on_rays(self, speed: Floats) -> Floats:
        """Return the solution on the rays (x - x0)/t = `speed`."""
        if not self.waves:
            return np.full(speed.shape, self.left)[()]
        return self._sign * self._hull.states(speed.ravel()).reshape(speed.shape) + 0.0

    def __repr__(self) -> str:
        lines = [f"Riemann solution {self.left:g} | {self.right:g} at x = {self.x0:g}"]
        for w in self.waves:
            speeds = "speeds {:.6g} to {:.6g}" if w.kind == "rarefaction" else "speed {:.6g}"
            lines.append(f"  {w.kind} from {w.left:.6g} to {w.right:.6g}, {speeds.format(*w.speeds)}")
        return "\n".join(lines)


class BoundaryRiemannSolution(RiemannSolution):
    """The part of a Riemann solution that enters a half-line. `trace` is its value at the boundary."""

    def __init__(self, flux: Callable[..., Any], datum: float, initial: float, x0: float, side: str) -> None:
        if side not in ("left", "right"):
            raise unknown_name("side", side, ("left", "right"))
        datum, initial = number(datum, "datum"), number(initial, "initial")
        self._inward = 1 if side == "left" else -1
        left, right = (datum, initial) if side == "left" else (initial, datum)
        super().__init__(flux, left, right, x0)
        self.trace = self._initial = initial
        if self.waves:
            # A wave that stands on the boundary, to round-off, stays outside.
            standing = 4 * self._hull.fit.noise / abs(datum - initial)
            self.waves = [w for w in self.waves if max(self._inward * s for s in w.speeds) > standing]
        for k, wave in enumerate(self.waves):
            if wave.speeds[0] < 0 < wave.speeds[1]:
                sonic = float(self._on_rays(np.zeros(())))
                if side == "left":
                    self.waves[k] = replace(wave, left=sonic, speeds=(0.0, wave.speeds[1]))
                else:
                    self.waves[k] = replace(wave, right=sonic, speeds=(wave.speeds[0], 0.0))
        if self.waves:
            self.trace = self.waves[0].left if side == "left" else self.waves[-1].right

    def __call__(self, x: Any, t: Any = 0.0) -> Floats:
        x, t = coordinates(x=x, t=t)
        depth = self._inward * (x - self.x0)
        if (depth < -1e-9 * max(abs(self.x0), np.abs(x).max(initial=0))).any():
            raise InputError(
                f"x = {x.flat[depth.argmin()]:g} is outside the domain, whose boundary is at "
                f"x0 = {self.x0:g}. Check x0 and side."
            )
        if not self.waves:
            return np.full(x.shape, self._initial)[()]
        return np.where(t > 0, np.where(depth > 0, super().__call__(x, t), self.trace), self._initial)[()]


def riemann(flux: Callable[..., Any], left: float, right: float, x0: float = 0.0) -> RiemannSolution:
    """Return the entropy solution u(x, t) of u_t + flux(u)_x = 0 that starts from two constant states.

    It follows the convex hull of the flux if left < right, and the concave hull otherwise (Le Roux
    1979, II.1). Only values of the flux are used, so it may be non-convex, kinked or tabulated.
    The result's `waves` have a `kind`, the states `left` and `right`, and `speeds`.

    Parameters
    ----------
    flux : a function of u.
    left, right : the initial states for x < x0 and for x >= x0.
    x0 : the position of the initial jump.

    Examples
    --------
    >>> import entroflux as ef
    >>> u = ef.exact.riemann(lambda u: u**3, 1, -1)
    >>> [(wave.kind, round(wave.right, 6)) for wave in u.waves]
    [('shock', -0.5), ('rarefaction', -1.0)]
    >>> float(u(x=0.5, t=1))
    1.0
    """
    return RiemannSolution(flux, left, right, x0)


def boundary_riemann(
    flux: Callable[..., Any], datum: float, initial: float, x0: float = 0.0, side: str = "left"
) -> BoundaryRiemannSolution:
    """Return the entropy solution u(x, t) on a half-line, from a constant state and a boundary value.

    Under the condition of Bardos, Le Roux and Nédélec (Le Roux 1979, IV.1-2), only those `waves`
    between the datum and the constant `initial` state that move inwards are seen. The result's
    `trace` is the value at the boundary, which need be neither of the two.

    Parameters
    ----------
    flux : a function of u.
    datum : the value that is given at the boundary.
    initial : the constant initial state.
    x0 : the position of the boundary.
    side : "left" for the domain x > x0, or "right" for x < x0.

    Examples
    --------
    >>> import entroflux as ef
    >>> u = ef.exact.boundary_riemann(ef.fluxes.traffic(), datum=1.0, initial=0.0)
    >>> round(u.trace, 6)
    0.5
    """
    return BoundaryRiemannSolution(flux, datum, initial, x0, side)

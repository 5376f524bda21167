"""A scalar function f(u) on a range of states: a flux in one direction."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Floats, Function
from .expansion import expand
from .normal import NormalFlux


class Curve:
    """The flux f(u) on lo <= u <= hi. Its methods take arrays of any shape, and clamp them to that range.

    `extrema` are the interior extrema in rising order, kinks included; `slopes` is (min f', max f')
    and `speed` is max |f'|. `f` may also be a flux with `size` components, of which `axis`
    is taken, times `factor`.
    """

    def __init__(
        self,
        f: Callable[..., Any] | Function,
        lo: float,
        hi: float,
        size: int = 1,
        axis: int = 0,
        factor: float = 1.0,
    ) -> None:
        function = f if isinstance(f, Function) else Function(f, "flux", 1, "u", state_first=True)
        self.lo, self.hi = float(lo), float(hi)
        origin = np.zeros((1, function.dim))
        expansion = expand([(function, None)], origin, 0.0, (self.lo, self.hi), size, (axis, factor))
        self.error = expansion.error
        self.flux = NormalFlux(expansion.formula, np.ones((1, 1)))
        self.extrema: Floats = self.flux.tables.where[:, 0]
        lowest, highest = map(float, self.flux.analysis.slopes[0])
        self.slopes = lowest, highest
        self.speed = max(-lowest, highest)

    def value(self, u: Any) -> Floats:
        """Return f(u)."""
        return self._apply(NormalFlux.value, u)

    def slope(self, u: Any) -> Floats:
        """Return f'(u), with 0 where it is undefined."""
        return self._apply(NormalFlux.slope, u)

    def godunov(self, left: Any, right: Any) -> Floats:
        """Return the minimum of f on [left, right] if left <= right, else its maximum on [right, left]."""
        return self._apply(NormalFlux.godunov, left, right)

    def engquist_osher(self, left: Any, right: Any) -> Floats:
        """Return (f(left) + f(right) - integral of |f'| from left to right) / 2."""
        return self._apply(NormalFlux.engquist_osher, left, right)

    def _apply(self, method: Callable[..., Floats], *states: Any) -> Floats:
        """Call a method of `NormalFlux`, with one face of unit weight for each entry of `states`."""
        arrays = np.broadcast_arrays(*states)
        flux = NormalFlux(self.flux.formula, np.ones((1, arrays[0].size)), like=self.flux)
        return method(flux, *(array.astype(float).ravel() for array in arrays)).reshape(arrays[0].shape)

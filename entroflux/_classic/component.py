"""The flux of a law in one direction of a grid."""

from typing import Any

import numpy as np

from .._core.functions import Function, components
from .._core.types import Floats
from .._flux.scalar.curve import Curve
from .._flux.scalar.tabulate import sample_flux


class Component:
    """f_j(u) + shift u, for a law whose flux depends on u alone and whose velocity is constant."""

    def __init__(self, problem: Any, j: int, shift: float = 0.0) -> None:
        flux, dim, velocity = problem.parsed.flux, problem.mesh.dim, problem.parsed.velocity
        self._function, self._size, self._axis = flux, dim, j
        if velocity is None and not shift:
            return
        scale, size, axis = (1.0, dim, j) if velocity is None else (velocity.constant[j], 1, 0)

        def combined(u: Any) -> Any:
            value = flux.raw(np.zeros((1, dim)), 0.0, u)
            part = value[axis] if size > 1 else components(value, 1, 0, "flux")[0]
            return scale * part + shift * u

        vars(combined)["domain"] = getattr(flux.function, "domain", None)  # that of a table
        self._function, self._size, self._axis = Function(combined, "flux", 1, "u", state_first=True), 1, 0

    def __call__(self, u: Floats) -> Floats:
        """The user's own function, at states of any shape."""
        points = np.broadcast_to(0.0, (u.size, self._function.dim))
        return sample_flux(self._function, points, 0.0, u.ravel(), self._size)[self._axis].reshape(u.shape)

    def curve(self, low: float, high: float) -> Curve:
        """The flux on the states from `low` to `high`."""
        return Curve(self._function, low, high, self._size, self._axis)

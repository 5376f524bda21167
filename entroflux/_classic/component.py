"""The flux of a law in one direction of a grid."""

from typing import Any

import numpy as np

from .._core import Floats, Function, components
from .._flux.scalar.curve import Curve
from .._flux.scalar.tabulate import sample_flux


class FluxComponent:
    """The function f_j(u) + shift u, for a flux that depends on u alone and any constant velocity."""

    def __init__(self, problem: Any, j: int, shift: float = 0.0) -> None:
        flux, velocity, dim = problem.parsed.flux, problem.parsed.velocity, problem.mesh.dim
        # The flux is entry `_index` of the `_size` values that `_function` returns.
        self._function, self._size, self._index = flux, dim, j
        if velocity is None and not shift:
            return
        scale = 1.0 if velocity is None else velocity.constant[j]

        def combined(u: Any) -> Any:
            value = flux.raw(np.zeros((1, dim)), 0.0, u)
            part = value[j] if velocity is None and dim > 1 else components(value, 1, 0, "flux")[0]
            return scale * part + shift * u

        vars(combined)["domain"] = getattr(flux.function, "domain", None)  # a tabulated flux has one
        self._function, self._size, self._index = Function(combined, "flux", 1, "u", state_first=True), 1, 0

    def __call__(self, u: Floats) -> Floats:
        """Evaluate the user's own function at states of any shape."""
        points = np.broadcast_to(0.0, (u.size, self._function.dim))
        return sample_flux(self._function, points, 0.0, u.ravel(), self._size)[self._index].reshape(u.shape)

    def curve(self, low: float, high: float) -> Curve:
        """Analyse the flux on the states from `low` to `high`."""
        return Curve(self._function, low, high, self._size, self._index)

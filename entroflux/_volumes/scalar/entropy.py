"""The discrete Kruzhkov entropy residual (Le Roux 1979, II.2), summed over the run."""

import numpy as np

from ..._core import Array, Floats
from ..._flux.scalar.state_range import Interval
from ..._results.balance import entropy_levels
from .boundary import BoundaryState
from .unstructured import MeshStepper


class EntropyResidual:
    """For levels k across `states` and each cell, the sum over the steps of

        |u' - k| - |u - k| + dt div Q / mass - sign(u' - k) (S - dt div F(k) / mass),

    where Q = G(max(l, k), max(r, k)) - G(min(l, k), min(r, k)), and S is the change of u that the
    flux does not account for. What the scheme's flux has beyond G(l, r) enters Q with the mean sign
    of l - k and r - k. A monotone scheme keeps the sum at or below 0; an entropy solution, in the limit.
    """

    def __init__(self, stepper: MeshStepper, states: Interval) -> None:
        self.stepper = stepper
        self.levels = entropy_levels(*states)
        self.sums = np.zeros((len(self.levels), len(stepper.layout.cells)))

    def add(self, u: Floats, new: Floats, bc: BoundaryState, dt: float) -> None:
        """Add the step from u to `new`, which the stepper has just taken."""
        operator, layout = self.stepper.operator, self.stepper.layout
        flux, tables, blocks = operator.flux, operator.tables(dt), layout.blocks
        left, right = u[blocks.left], u[blocks.right]
        right[blocks.outer] = np.where(np.isnan(bc.data[0]), left[blocks.outer], bc.data[0])
        used = self.stepper.face_fluxes()
        correction = used - flux.numerical(tables, left, right)
        scale = dt * operator.inverse_mass
        from_source = new - u + scale * layout.divergence(used)
        for level, total in zip(self.levels, self.sums, strict=True):
            k = min(max(level, flux.lo), flux.hi)  # beyond the values, all levels give the same
            upper = flux.numerical(tables, np.maximum(left, k), np.maximum(right, k))
            lower = flux.numerical(tables, np.minimum(left, k), np.minimum(right, k))
            q = upper - lower + (np.sign(left - k) + np.sign(right - k)) / 2 * correction
            total += np.abs(new - k) - np.abs(u - k) + scale * layout.divergence(q)
            total -= np.sign(new - k) * (from_source - scale * layout.divergence(flux.value(k)))

    def field(self) -> Floats:
        """Return the entropy made where none may be: the largest positive sum of any level, in units of u."""
        return np.maximum(self.sums.max(axis=0), 0.0)

    def state(self) -> dict[str, Array]:
        """Return the sums so far."""
        return {"entropy": self.sums}

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned."""
        self.sums = state["entropy"].copy()

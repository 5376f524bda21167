"""The explicit time loop, for a law with diffusion."""

import numpy as np

from ...._results.report import Report
from ..boundary import BoundaryState
from ..explicit import ExplicitRun
from .clip import report_clipping
from .stepper import DiffusiveStepper

_SHORTEST = 2e-9  # of the run: accuracy never asks for steps that would pass for a blow-up


class DiffusiveRun(ExplicitRun):
    """Its steps are short enough for the diffusion to be accurate, even where nothing flows."""

    stepper: DiffusiveStepper

    def _automatic(self) -> float:
        return min(super()._automatic(), max(self.stepper.memory.pace, _SHORTEST * self.t_end))

    def _outside(self, dt: float) -> BoundaryState:
        """Waves that enter through a Neumann or Robin face carry the value that u has on it."""
        outside, diffusion, memory = super()._outside(dt), self.stepper.diffusion, self.stepper.memory
        if diffusion.boundary_varies:  # diffusion sees the data at the ends of the step
            (a, b), (c, d) = (
                diffusion.boundary_values(self.t).fixed(),
                diffusion.boundary_values(self.t + dt).fixed(),
            )
            outside = outside._replace(lo=min(outside.lo, a, c), hi=max(outside.hi, b, d))
        if not diffusion.diffusive_mask.any():
            return outside
        t, faces, order = self.t + dt / 2, self.boundary.faces, diffusion.outer_position[self.boundary.faces]
        u, edge = self.in_user_order(self.u), diffusion.boundary_values(t)
        inside = self.u[self.stepper.outer_cells]
        enters = diffusion.diffusive_mask[order] & (
            self.boundary.fluxes.at(t, self.state_range.table).slope(inside) < 0
        )
        if not enters.any():
            return outside
        if self.stepper.order == 2:
            ahead = u + dt / 2 * memory.whole
            inside = np.clip(
                diffusion.differences(ahead)[faces] + edge.offset[faces] + np.nan_to_num(edge.ambient[order]),
                *self.state_range.bounds,
            )
        p, q = diffusion.trace(u, t, edge)
        trace = p[order] * inside + q[order]
        lo, hi = min(outside.lo, trace[enters].min()), max(outside.hi, trace[enters].max())
        return outside._replace(data=np.where(enters, trace, outside.data), lo=float(lo), hi=float(hi))

    def report(self) -> Report:
        memory = self.stepper.memory
        return report_clipping(super().report(), memory.repaired, memory.diffused)

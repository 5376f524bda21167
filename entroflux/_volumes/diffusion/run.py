"""The explicit time loop, for a law with diffusion."""

import numpy as np

from ..boundary import Outside
from ..explicit import ExplicitRun
from .stepper import DiffusiveStepper


class DiffusiveRun(ExplicitRun):
    """Its steps are short enough for the diffusion to be accurate, even where nothing flows."""

    stepper: DiffusiveStepper

    def _automatic(self) -> float:
        return min(super()._automatic(), self.stepper.memory.pace)

    def _outside(self, dt: float) -> Outside:
        """Waves that enter through a Neumann or Robin face carry the value that u has on it."""
        outside, diffusion, memory = super()._outside(dt), self.stepper.diffusion, self.stepper.memory
        if not diffusion.natural.any():
            return outside
        t, faces, order = self.t + dt / 2, self.boundary.faces, diffusion.place[self.boundary.faces]
        u, edge = self.in_user_order(self.u), diffusion.edge(t)
        inside = self.u[self.stepper.outer_cells]
        enters = diffusion.natural[order] & (
            self.boundary.fluxes.at(t, self.coverage.table).slope(inside) < 0
        )
        if not enters.any():
            return outside
        if self.stepper.order == 2:
            ahead = u + dt / 2 * memory.whole
            inside = np.clip(
                diffusion.drops(ahead)[faces] + edge.offset[faces] + np.nan_to_num(edge.ambient[order]),
                *self.coverage.bounds,
            )
        p, q = diffusion.trace(u, t, edge)
        trace = p[order] * inside + q[order]
        lo, hi = min(outside.lo, trace[enters].min()), max(outside.hi, trace[enters].max())
        return outside._replace(data=np.where(enters, trace, outside.data), lo=float(lo), hi=float(hi))

    def method(self) -> dict[str, object]:
        memory = self.stepper.memory
        return super().method() | {"diffusion_repaired": memory.repaired / (memory.diffused or 1.0)}

"""What a finite-volume run records of its steps, and the report's entries that follow from it."""

from typing import Any

import numpy as np

from ..._core import Alert, Array, Floats
from ..._problems.laws import Law
from ..._results.balance import Balance
from .boundary import Boundary, BoundaryState
from .bounds import guaranteed_bounds
from .stepper import StepResult

BY_FACE = ("boundary", "balance_crossed")  # the entries of the state that run over the exterior faces
_ROUND_OFF = 1e-9  # of the largest state, by which many steps may leave the bounds


class Diagnostics:
    """The mass balance, ranges and step sizes of a run from the values u, which are in the user's order.

    Attributes
    ----------
    data_range : the range of the initial values and of the boundary data that have acted.
    flux_rates : what left through each face of `boundary` per unit time, in the last step.
    """

    def __init__(self, problem: Law, u: Floats, boundary: Boundary) -> None:
        self._problem, self._boundary, mesh = problem, boundary, problem.mesh
        capacity = problem.parsed.capacity
        mass = mesh.cell_volumes if capacity.constant == 1 else mesh.cell_volumes * capacity.on_cells()
        self.balance = Balance(mesh, u, mass, boundary.faces)
        self.data_range = self.balance.range
        self.longest_dt = self.highest_courant = self.cell_updates = 0.0
        self.flux_rates = np.zeros(len(boundary.faces))

    def record(self, bc: BoundaryState, result: StepResult, dt: float, courant: float) -> None:
        """Count a step that stands."""
        self.balance.add(result.outflow, result.added, result.lo, result.hi)
        self._boundary.record(bc, result.outflow, dt)
        self.data_range = min(self.data_range[0], bc.lo), max(self.data_range[1], bc.hi)
        self.longest_dt = max(self.longest_dt, dt / result.substeps)
        self.highest_courant = max(self.highest_courant, courant)
        self.cell_updates += result.updates
        self.flux_rates = result.outflow / dt

    def entries(
        self, u: Floats, duration: float, seconds: float, max_principle: bool
    ) -> tuple[dict[str, Any], list[str]]:
        """Return the report's entries and warnings for the values u, after `duration` of simulated time."""
        bounds, (lo, hi) = self.data_range, self.balance.range
        if not max_principle:
            bounds = guaranteed_bounds(self._problem, bounds, (lo, hi))
        boundary_entries, warnings = self._boundary.entries(self.balance, duration)
        if max(bounds[0] - lo, hi - bounds[1]) > _ROUND_OFF * max(-lo, hi):
            warnings.append(
                Alert(f"u went from {lo:.6g} to {hi:.6g}, outside the bounds that the exact solution keeps.")
            )
        entries = {
            "dt": self.longest_dt,
            "courant": self.highest_courant,
            "cell_steps": int(self.cell_updates),
            "cell_steps_per_second": self.cell_updates / seconds if seconds else 0.0,
        }
        return entries | self.balance.entries(u) | {"bounds": bounds} | boundary_entries, warnings

    def state(self) -> dict[str, Array]:
        """Return all that has been recorded."""
        return self.balance.state() | {
            "tally": np.array([*self.data_range, self.longest_dt, self.highest_courant, self.cell_updates]),
            "boundary": np.vstack([self._boundary.log, self.flux_rates]),
        }

    def restore(self, state: dict[str, Array]) -> None:
        """Take up what `state` returned."""
        lo, hi, self.longest_dt, self.highest_courant, self.cell_updates = state["tally"].tolist()
        self.data_range = lo, hi
        self._boundary.log, self.flux_rates = state["boundary"][:-1].copy(), state["boundary"][-1]
        self.balance.restore(state)

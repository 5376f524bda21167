"""What all runs of a Friedrichs system show and check."""

import math
from abc import abstractmethod

import numpy as np

from ..._core import Alert, Floats, SolverError
from ..._results.report import Report
from ..._results.space import CellSpace
from ..._time.run import Run
from .friedrichs_setup import FriedrichsSetup

_SLACK = 2  # on the norm that the energy estimate allows, for the errors of a stable scheme
_RATE_ERROR = 0.1  # the share by which a stable scheme may overstate a true rate of growth
_MAX_EXPONENT = 300  # of a growth that still is a finite number


class FriedrichsRun(Run):
    """A run at one step `_dt`, which the saved times do not change.

    `_supplied` is the integral over time of the norm of the forcing, which bounds what that can add.
    """

    scheme: str
    _dt: float

    def __init__(self, setup: FriedrichsSetup) -> None:
        self.problem, self._setup, self._control = setup.problem, setup, setup.control
        self.space = CellSpace(setup.problem.mesh)
        self._data = setup.data
        self._widths = setup.data.line.widths
        self._warnings: dict[str, str] = {}  # on the scheme, by topic
        self._initial_energy = self._energy_lost = self._supplied = 0.0

    @abstractmethod
    def values(self) -> Floats:
        """Return u (n, p) at the time t, from left to right."""

    def _norm(self, u: Floats) -> float:
        """Return the L2 norm of u (n, p)."""
        return math.sqrt(self._widths @ (u**2).sum(axis=1))

    def _require_finite(self, u: Floats) -> None:
        """Stop the run if the squares of the flat array `u` overflow."""
        if not math.isfinite(u @ u):
            causes = " ".join((self._warnings | self._control.warnings).values()) or "Check the reaction."
            raise SolverError(f"The solution overflowed at t = {self.t:.6g}. {causes}")

    def fields(self) -> dict[str, Floats]:
        """Return each unknown by name."""
        u = self._data.line.in_mesh_order(self.values())
        return dict(zip(self.problem.names, u.T, strict=True))

    def _growth_alerts(self, norm: float) -> list[str]:
        """Return an alert if `norm` breaks the estimate d|u|/dt <= max(A'/2 - K) |u| + |forcing|."""
        data = self._data
        gain = np.diff(data.matrix, axis=0) / self._widths[:, None, None] - data.reaction - data.reaction.mT
        rate = max(float(np.linalg.eigvalsh(gain).max()) / 2, 0.0)
        courant = self._dt * self._setup.crossing_rate
        slack = _SLACK / math.sqrt(1 - courant if courant < 1 else 1)  # leapfrog's energy bounds no more
        allowed = self._norm(self._setup.initial) + self._supplied
        allowed *= math.exp(exponent := min(rate * self.t, _MAX_EXPONENT))
        if norm <= slack * allowed * math.exp(_RATE_ERROR * exponent):
            return []
        return [
            Alert(
                f"The energy has grown beyond what the equation allows: the norm is {norm:.3g}, and should "
                f"be at most {allowed:.3g}. The scheme is unstable here. Use scheme='upwind'."
            )
        ]

    def report(self) -> Report:
        """Report the run, with the balance of energy where only the ends should change that."""
        data, setup, now = self._data, self._setup, self.monitors()
        initial = self._initial_energy if self.steps else now["energy"]
        energy = {"initial": initial, "final": now["energy"]}
        if not (setup.is_forced() or data.reaction.any() or np.ptp(data.matrix, axis=0).any()):
            energy |= {"lost": now["lost"], "defect": now["energy"] + now["lost"] - initial}
        return Report(
            f"FriedrichsSystem on {len(self._widths)} cells",
            [*self._warnings.values(), *setup.warnings(), *self._growth_alerts(now["norm"])],
            scheme=self.scheme,
            steps=self.steps,
            dt=self._dt,
            courant=self._dt * setup.crossing_rate,
            range={name: (values.min(), values.max()) for name, values in self.fields().items()},
            norm=now["norm"],
            energy=energy,
            M={end.name: end.M.tolist() for end in data.ends},
        )

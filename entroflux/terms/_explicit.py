"""Explicit steps for FiPy's loop, taken by the compiled loop's own run, so that the two agree."""

from typing import Any

import numpy as np

from .._core import Floats, InputError
from .._problems.laws import Law
from .._time.control import ROUND_OFF, StepBecameTooLong, StepControl, StepTooLong
from .._volumes.scalar.explicit import ExplicitRun
from .._volumes.scalar.start import compose


class TooLong(InputError):
    """A step is past the stability limit. `advised` is the step that the run would choose."""

    advised: float


class Steps(ExplicitRun):
    """Steps of any length from whatever state FiPy holds.

    The limiter's bounds have a history. It is kept if FiPy's state is the last step's result, or its
    start (another sweep). From any other state the run starts afresh, as a new equation would.
    """

    advice = (
        'ef.solve(eq, var=u, t_end=...) chooses dt; long steps need GodunovTerm(scheme="implicit-godunov").'
    )
    unsafe = False

    def __init__(self, problem: Law, order: int, scheme: str, t_end: float = 1.0) -> None:
        control = StepControl(t_end, dt=t_end, unsafe=True)  # each step sets these anew
        super().__init__(problem, compose(problem, control, order, scheme)[0], control, scheme)
        self._last_start: tuple[float, int, dict[str, Any]] | None = None  # t, steps and state

    def change(self, old: Floats, t: float, dt: float) -> Floats:
        """Return the change of the state `old`, in the user's order, from t to t + dt."""
        self.t, control, u = t, self.control, self.ordering.cells_from_mesh(old)
        control.dt, control.t_end, control.unsafe = dt, t + dt, self.unsafe
        last, self._last_start = self._last_start, None
        if last and t == last[0] and np.array_equal(old, last[2]["u"]):
            self.steps = last[1]
            self.restore(last[2])
        elif last and np.abs(u - self.u).max() <= 1e-12 * np.abs(u).max():
            self.u = u
        else:
            self.steps = 0
            self.start_from(u)
        start = t, self.steps, {name: np.copy(values) for name, values in self.state().items()}
        try:
            for control.dt in self._parts(t, dt):
                self.step(np.inf)
        except (StepTooLong, StepBecameTooLong) as error:
            too_long = TooLong(str(error))
            too_long.advised = self.advised
            raise too_long from None
        self._last_start = start
        return self.ordering.cells_to_mesh(self.u) - old

    def _parts(self, t: float, dt: float) -> list[float]:
        """Cut a step at the events within it if the flux varies, since a step takes that at one time only."""
        if not (self.traits.flux_varies and self.control.events):
            return [dt]
        inside = self.control.events.between(t, t + dt) - t
        inside = inside[(inside > ROUND_OFF * dt) & (inside < (1 - ROUND_OFF) * dt)]
        return [part for part in np.diff([0.0, *inside, dt]).tolist() if t + part > t]

    @property
    def keeps_bounds(self) -> bool:
        """Tell whether the flux has kept u within the range of its data."""
        return self.limits.max_principle

    @property
    def advised(self) -> float:
        """Return the step that the run would choose."""
        return self.cfl * self.limits.stable_dt

"""Explicit steps for FiPy's loop, taken by the compiled loop's own run, so that the two agree."""

from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.types import Floats
from .._problems.laws import Law
from .._volumes.geometry.layout import plain_layout
from .._volumes.scalar.explicit import ExplicitRun
from .._volumes.scalar.operator import SpatialOperator
from .._volumes.scalar.unstructured import MeshStepper


class TooLong(InputError):
    """A step is past the stability limit. `advised` is the step that the run would choose."""

    advised: float


class Steps(ExplicitRun):
    """Steps from whatever state FiPy holds.

    The limiter's bounds have a history. It is kept if that state is the last step's result, or its
    start (another sweep). From any other state the run starts afresh, as a new equation would.
    """

    def __init__(self, problem: Law, order: int, scheme: str) -> None:
        super().__init__(
            problem,
            MeshStepper(SpatialOperator(problem, plain_layout(problem.mesh), 1.0, scheme), order),
            1.0,
            scheme,
        )
        self._start: tuple[int, dict[str, Any]] | None = None
        self._taken, self._when = False, 0.0

    def change(self, old: Floats, t: float, dt: float) -> Floats:
        """The change of the state `old`, in the user's order, from t to t + dt."""
        self.t, self.dt, taken, self._taken = t, dt, self._taken, False
        own = old[self.cells]
        if taken and self._start and np.array_equal(old, self._start[1]["u"]) and t == self._when:
            self.steps = self._start[0]
            self.restore(self._start[1])
        elif taken and np.abs(own - self.u).max() <= 1e-12 * np.abs(own).max():
            self.u = own
        else:
            self.steps = 0
            self.load(own)
        self._start, self._when = (self.steps, {k: np.copy(v) for k, v in self.state().items()}), t
        self.step(np.inf)
        self._taken = True
        return self.in_user_order(self.u) - old

    @property
    def advised(self) -> float:
        return self.cfl * self.stepper.limit

    def _too_long(self, dt: float) -> str:
        message = super()._too_long(dt).partition(" Leave dt")[0]
        error = TooLong(
            f"{message} Take a smaller dt, let ef.solve(eq, var=u, t_end=...) choose it, "
            'or use GodunovTerm(flux, scheme="implicit-godunov").'
        )
        error.advised = self.advised
        raise error

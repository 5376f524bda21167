"""The state on an end face (Le Roux 1979, VII.4 and VIII.3).

One wave joins it to the state (u, v) inside, so V = v - n G(u; U), with n the outward normal. The end's
condition supplies the other equation.
"""

import math
from collections.abc import Callable

from ..._core.errors import InputError
from ..._core.types import Indices
from ..._problems.strings import EndLaw
from .riemann import invariant, state
from .stress import Stress
from .wave_kernels import meet


class EndFace:
    """An end whose waves are `exact` or all fans. Its forces are `mass` times the stress."""

    def __init__(self, law: EndLaw, exact: bool, mass: float) -> None:
        self.law, self._exact, self._mass = law, exact, mass
        self.holds_velocity = law.kind in ("displacement", "velocity")
        still = law.datum.constant is not None if law.kind == "displacement" else law.datum.is_zero
        self.is_passive = still and (self.holds_velocity or law.kind == "open")  # fixed or open

    def solve(
        self, stress: Stress, room: Indices, inside: tuple[float, float], w: float, t: float, dt: float
    ) -> tuple[float, float, float]:
        """U, V and F during the step from t, when the end is at w. U is infinite if beyond the table."""
        law, table, (u, v), n = self.law, stress.table, inside, self.law.normal
        if self.holds_velocity:
            velocity = law.at(t + dt / 2) if law.kind == "velocity" else (law.at(t + dt) - law.at(t)) / dt
            slope, _, force = meet(table, u, 1.0, 0.0, n * (velocity - v), self._exact, room)
            return slope, velocity, force
        if law.kind == "force":  # the spring acts where the end is halfway through the step
            spring, pull = law.spring / self._mass, law.at(t + dt / 2) / self._mass
            offset = n * (pull - spring * (w + v * dt / 2))
            slope, change, force = meet(table, u, spring * dt / 2, 1.0, offset, self._exact, room)
            return slope, v - n * change, force

        def velocity_at(slope: float) -> float:
            return v - n * invariant(table, state(table, slope), state(table, u), self._exact, room)[0]

        if law.kind == "mixed":
            slope = self._root(lambda s: n * (velocity_at(s) - law.at(t + dt / 2, s)), stress, u, t + dt / 2)
        else:
            slope = law.at(t + dt / 2) if law.kind == "slope" else u
        if not stress.lo <= slope <= stress.hi:
            return math.copysign(math.inf, slope - stress.lo), 0.0, 0.0
        return slope, velocity_at(slope), state(table, slope)[1]

    def _root(self, excess: Callable[[float], float], stress: Stress, u: float, t: float) -> float:
        """The zero of the rising function `excess`, searched outward from u."""
        from scipy.optimize import brentq

        law, span, start = self.law, stress.hi - stress.lo, excess(u)
        if start == 0:
            return u
        near, velocity = u, law.at(t, u)
        for share in (2.0**-9, 2.0**-5, 2.0**-2, 1.0):
            far = min(max(u - math.copysign(share * span, start), stress.lo), stress.hi)
            if (
                law.normal * (law.at(t, far) - velocity) * math.copysign(1, far - u)
                > 1e-9 * abs(velocity) + 1e-300
            ):
                raise InputError(
                    f"The velocity of the {law.name} end {'rises' if law.normal > 0 else 'falls'} with the "
                    f"slope between {u:.6g} and {far:.6g}, so the end drives itself and the problem is ill "
                    "posed. Check the sign: a dashpot has v = k stress on the left, -k stress on the right."
                )
            if (excess(far) > 0) != (start > 0):
                return float(brentq(excess, near, far, xtol=1e-15 * span, rtol=1e-14, maxiter=500))
            near = far
        return -math.copysign(math.inf, start)

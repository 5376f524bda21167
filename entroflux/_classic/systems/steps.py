"""The user's wishes for the time step."""

from ..._core.errors import InputError, SolverError
from ..._problems.scheme import dt_or_cfl

_ROUND_OFF = 1e-9


class Pace:
    """A fixed `dt` or a Courant number `cfl`, which may reach 1 unless `strict`, and pass it if `unsafe`."""

    def __init__(self, t_end: float, dt: float | None, cfl: float | None, unsafe: bool, strict: bool) -> None:
        self.t_end, self.unsafe = t_end, bool(unsafe)
        self.dt, cfl = dt_or_cfl(dt, cfl)
        self.cfl = cfl or 0.9
        self.automatic = dt is None and cfl is None
        self._limit = 1 - _ROUND_OFF if strict else 1 + _ROUND_OFF
        self._bound = "below" if strict else "at most"
        if not self.allows(self.cfl):
            raise InputError(
                f"cfl must be {self._bound} 1, not {cfl!r}. To run beyond that, pass unsafe=True."
            )

    def target(self, share: float) -> float:
        """The user's Courant number, or else this share of the usual one."""
        return self.cfl * share if self.automatic else self.cfl

    def allows(self, courant: float) -> bool:
        """Whether a step with this Courant number may be taken."""
        return self.unsafe or courant <= self._limit

    def require(self, dt: float, rate: float, t: float) -> None:
        """Refuse a step that is unstable where waves cross `rate` cells in unit time, or absurdly short."""
        error = SolverError if t else InputError
        if not self.allows(dt * rate):
            raise error(
                f"dt = {dt:.6g} is too large{f' at t = {t:.6g}' * (t > 0)}: the Courant number is "
                f"{dt * rate:.6g}, so dt must be {self._bound} {1 / rate:.6g}. Or leave dt out."
            )
        if (step := self.dt or (self.cfl / rate if rate else dt)) * 1e10 < self.t_end - t:
            raise error(
                f"At t = {t:.6g} the step is {step:.3g}, so t_end = {self.t_end:g} is more than 1e10 steps "
                "away. Check dt, the units of the data and the smallest cell."
            )

    def warnings(self, courant: float) -> list[str]:
        """What to say about a run that reached this Courant number."""
        unstable = f"The Courant number reached {courant:.4g}, beyond the limit of stability."
        return [unstable] if courant > self._limit else []

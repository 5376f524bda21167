"""Self-checks of the named schemes: sources that point values miss, and growth without a source."""

from collections.abc import Callable

import numpy as np

from .._core import Alert, Floats, InputError
from .._flux.scalar.state_range import Interval
from .._flux.scalar.tabulate import GOLDEN
from .._problems.averaged import Averaged
from .._problems.data import Data
from .refusals import SchemeControl

# Point values miss a source by far if they are off by both shares: of the amount above its background, and
# of the whole amount. The edges of a patch that is five cells wide stay below the first.
_MISS_OF_FEATURE, _MISS_OF_WHOLE = 0.22, 0.02
# Shares of the range of the data by which u may leave it: in a run that is known to be unstable, and in any
# other. The oscillations of a stable scheme at a jump stay well below the second.
_UNSTABLE_OVERSHOOT, _STABLE_OVERSHOOT = 0.05, 1.0
_ROUND_OFF = 1e-9  # of the largest value

Amounts = Callable[[Data, float, Floats | None], tuple[Floats, Floats]]


class SourceCheck:
    """The comparison of a source's point values with its means over the cells.

    Parameters
    ----------
    amounts : gives the scheme's values of a term at a time and a state, and the volume that each stands for.
        By default they are the values at the cell centres.
    u : the initial values by cell, if the source may depend on them.
    """

    def __init__(
        self, source: Data, control: SchemeControl, amounts: Amounts | None = None, u: Floats | None = None
    ) -> None:
        self._control, self._amounts = control, amounts or _at_centers
        self._idle: list[Data] = []
        pulses = control.events.middles(control.t_end) if control.events else ()
        for term in source.terms():
            if any(function.needs & set("xyz") for function in term.functions()):
                self._compare(term, Averaged(term, control.t_end, u, times=pulses), pulses, u)

    def _compare(self, term: Data, means: Averaged, pulses: tuple[float, ...], u: Floats | None) -> None:
        """Warn if the point values of `term` miss its amount, and note if it seems to be zero."""
        times = (*(self._control.t_end * (np.arange(5) * GOLDEN % 1)), *pulses) if "t" in term.needs else (0,)
        states = [u, u + GOLDEN * (np.ptp(u) or 0.5)] if u is not None and "u" in term.needs else [u]
        volumes, sums, is_seen = term.mesh.cell_volumes, np.zeros(4), False
        for t, state in ((t, state) for t in times for state in states):
            try:
                values, weights = self._amounts(term, t, state)
                is_seen |= bool(values.any())
                if not means.rules(t):
                    continue
                true = means.everywhere(t, state)
            except InputError:  # the source need not be defined for states that the run does not reach
                continue
            taken, whole = float(weights @ np.abs(values)), float(volumes @ np.abs(true))
            background = min(np.abs(values).min(), np.abs(true).min()) * volumes.sum()
            miss = max(abs(taken - whole), abs(weights @ values - volumes @ true))
            sums += np.array([miss, whole - background, whole, taken])
        miss, feature, whole, taken = sums.tolist()
        if whole and miss > max(_MISS_OF_FEATURE * feature, _MISS_OF_WHOLE * whole):
            self._control.warnings["amount"] = Alert(
                f"The scheme {self._control.name!r} takes the source at points, and those give "
                f"{taken / whole:.0%} of its amount: it is too narrow for the grid. Refine the grid, give it "
                "as ef.PointSource, or leave scheme= out."
            )
        elif means.has_idle_term() and not is_seen:
            self._idle.append(term)

    def watch(self, t: float, u: Floats | None = None) -> None:
        """Look again, at a time and state of the run, at the terms that have been zero so far."""
        self._idle = [
            term
            for term in self._idle
            if not (term.needs & {"t", "u"} and self._amounts(term, t, u)[0].any())
        ]

    def finish(self) -> None:
        """Warn if a term has been zero throughout."""
        if self._idle:
            self._control.warnings["idle"] = Alert(
                "A function for the source was zero at every point and time where it was sampled. If it is "
                "meant to act in a very small place, give it as ef.PointSource."
            )


def _at_centers(term: Data, t: float, u: Floats | None) -> tuple[Floats, Floats]:
    """Return the values at the cell centres, and the cell volumes."""
    return term.on_cells(t, u), term.mesh.cell_volumes


def check_range(control: SchemeControl, reached: Interval, data: Interval, is_unstable: bool) -> None:
    """Warn if a run without a source has `reached` values far outside the range of its `data`."""
    allowed = (_UNSTABLE_OVERSHOOT if is_unstable else _STABLE_OVERSHOOT) * (data[1] - data[0])
    if max(data[0] - reached[0], reached[1] - data[1]) > allowed + _ROUND_OFF * max(map(abs, data)):
        control.warnings["growth"] = Alert(
            f"Without a source, u has grown to the range from {reached[0]:.4g} to {reached[1]:.4g}, while "
            f"the data lie between {data[0]:.4g} and {data[1]:.4g}. The scheme {control.name!r} is unstable "
            "or oscillates here. Take a smaller step, or another scheme."
        )

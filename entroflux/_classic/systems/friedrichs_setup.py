"""What the schemes for a Friedrichs system share: the data, the step, and the scales that choose a scheme."""

import math

import numpy as np

from ..._core import Alert, Floats, InputError
from ..._flux.scalar.tabulate import GOLDEN
from ..._problems.averaged import Averaged
from ..._problems.friedrichs import FriedrichsSystem
from ..._time.control import MIN_STEPS, ROUND_OFF, StepControl
from ..._time.run_data import run_data
from .forcing import VectorMeans

_CFL = 0.9  # the default Courant number
_STEPS_PER_DECAY = 8  # in the time 1 / |K|, so that the reaction is resolved
_NO_WAVES = 1e-7, 1e-6  # cells crossed in a whole run: up to the first there are no waves to set the step
_FEWEST_STEPS = 9.5  # in a run whose data vary; with fewer, the waves are too slow to set the step
_COARSE_STEP = 2.1  # times the step that follows the data's swings; point values are then off by 2%
_SWINGS = 30  # steps that the data ask for in a run, beyond which they swing and do not merely drift
_VARIES = 1e-9  # of the size of A: a greater change is not round-off
_NEARLY_STILL = 0.23  # of the greatest speed; no round number, on which round-off would decide
_UNDAMPED = 4.3  # times 1 / |A'|, in which a parasitic mode may grow about tenfold
ROUGH_MESH = 0.05  # a change in the log of the ratio of neighbouring widths that lowers the order


class FriedrichsSetup:
    """The data and the step of one run. With `means`, data that the mesh does not resolve are averaged.

    Attributes
    ----------
    initial : (n, p) u at t = 0.
    crossing_rate, decay : the most cells that a wave crosses in unit time, and the size of K.
    data_vary, matrix_varies : whether the forcing changes in time, and whether A does in space.
    has_still_point : whether A varies, and a speed crosses or comes near zero.
    roughness : (n - 2,) the second differences of the logs of the widths.
    dt : the step of the whole run.
    is_hurried : whether the forcing is too quick for its point values at the step of the waves, or the user.
    """

    def __init__(self, problem: FriedrichsSystem, control: StepControl, means: bool) -> None:
        self.problem, self.control = problem, control
        self.data = data = problem.parsed
        line = data.line
        speeds = np.linalg.eigvalsh(data.matrix)
        fastest = np.abs(speeds).max(axis=1)
        self.crossing_rate = float((np.maximum(fastest[1:], fastest[:-1]) / line.widths).max())
        self.decay = float(np.linalg.norm(data.reaction, np.inf, axis=(1, 2)).max())
        self.matrix_varies = bool(np.ptp(data.matrix, axis=0).max() > _VARIES * fastest.max())
        is_slow = (
            np.abs(speeds).min() < _NEARLY_STILL * fastest.max() or np.ptp(np.sign(speeds), axis=0).any()
        )
        self.has_still_point = self.matrix_varies and bool(is_slow)
        self.roughness = np.abs(np.diff(np.log(line.widths), 2))
        self.data_vary = any("t" in function.needs for function in data.functions())
        if self.data_vary:
            control.follow_data(problem)
            control.longest = math.inf  # most runs keep the step of their waves, whatever t_end is
        self.is_hurried = False
        self.dt = self._choose_step()
        self._initial = VectorMeans(data.initial, line, Averaged) if means else None
        self._source = VectorMeans(data.source, line, run_data(problem).means) if means else None
        self.initial = self._initial.at() if self._initial else line.at_centers(data.initial)

    def source(self, t: float) -> Floats:
        """Return the source (n, p) at the time t, as a new array."""
        return self._source.at(t) if self._source else self.data.line.at_centers(self.data.source, t)

    def warnings(self) -> list[str]:
        """Return the warnings on the options and on the data."""
        of_data = [text for means in (self._initial, self._source) if means for text in means.warnings()]
        return [*self.control.warnings.values(), *of_data]

    def is_forced(self) -> bool:
        """Tell whether there is any source or datum at an end."""
        return self.data_vary or any(
            f(0.0).any() for f in (self.source, *(end.inflow for end in self.data.ends))
        )

    def is_coarse(self, dt: float) -> bool:
        """Tell whether the data swing too quickly for point values at steps of length dt."""
        events, t_end = self.control.events, self.control.t_end
        return events is not None and events.longest < min(dt / _COARSE_STEP, t_end / _SWINGS)

    def _choose_step(self) -> float:
        """Return the step of the whole run. Refuse one that the reaction or the waves make unstable."""
        control, rate, decay = self.control, self.crossing_rate, self.decay
        # With no waves, a step for each cell still resolves the data. This floor fades out as waves appear.
        duration = control.t_end or 1.0
        floor = float(np.interp(rate * duration, _NO_WAVES, (len(self.data.line.widths) / duration, 0.0)))
        dt = control.choose(1 / max(rate, floor, _STEPS_PER_DECAY * decay), _CFL)
        if dt * decay >= 1 and not control.unsafe:
            raise InputError(
                f"dt = {dt:.6g} is too large for a reaction of size {decay:.6g}: it must be below "
                f"{1 / decay:.6g}. Leave dt out to have it chosen."
            )
        if (courant := dt * rate) > 1 - ROUND_OFF:  # unlike `require_stable`, refuse the limit itself
            warning = Alert(f"The Courant number reached {courant:.4g}, beyond the limit of stability.")
            text = f"dt = {dt:.6g} is too large: the Courant number is {courant:.6g}, so dt must be below"
            control.refuse("step", warning, InputError(f"{text} {1 / rate:.6g}. Or leave dt out."))
        stiff = f"The reaction, of size {decay:.3g}, sets the step. Check its units."
        cause = stiff if _STEPS_PER_DECAY * decay > max(rate, floor) else ""
        if control.events:
            self.is_hurried = self.is_coarse(dt) or (not control.dt and dt * _FEWEST_STEPS > duration)
            if self.is_hurried and not control.dt:
                dt = min(dt, control.events.longest, duration / MIN_STEPS)
        control.require_progress(0.0, dt, cause)
        return dt

    def undamped_steps(self) -> float:
        """Return how many steps leapfrog may take. In a system, a varying A can feed modes without bound."""
        if len(self.problem.names) == 1 or not self.matrix_varies:
            return math.inf
        changes = np.linalg.norm(np.diff(self.data.matrix, axis=0), 2, axis=(1, 2))
        return _UNDAMPED / (self.dt * float((changes / self.data.line.widths).max()))

    def needs_damping(self) -> bool:
        """Tell whether leapfrog, which damps nothing, would fill the solution with ripples."""
        has_events = self.control.events and len(self.control.events.times)
        if self.has_still_point or self.is_hurried or has_events or self.roughness.max() > ROUGH_MESH:
            return True
        times = self.control.t_end * (np.arange(3 if self.data_vary else 1) * GOLDEN % 1)
        assert self._initial and self._source
        return self._initial.is_narrow() or any(map(self._source.is_narrow, times))

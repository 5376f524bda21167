"""Self-checks of a run by FiPy's own `solve`: growth without a source, swings that grow, and lost mass."""

from typing import Any

import numpy as np
from fipy import Variable
from fipy.terms.firstOrderAdvectionTerm import FirstOrderAdvectionTerm

from .._core import Alert, Floats, InputError
from .._flux.scalar.state_range import Interval
from .._problems.boundary import ParsedPatch
from .._problems.conditions import Kind
from ._assembly import Assembly
from ._boundary import SharedBoundary
from ._change_detection import DataSnapshot
from ._fipy_terms import FiPyTerms

UNBOUNDED = -np.inf, np.inf
_OVERSHOOT = 0.05  # of the range of the data; diffusion on skewed cells overshoots by less
_ROUND_OFF = 1e-6  # of the largest value: far above round-off, and the tolerance of linear solvers
_SWINGS = 8  # steps running in which the change turns round and grows: no resolved solution does that
_VISIBLE = 1e-3  # of the range of u: a smaller swing, or a smaller defect spread over all cells, does no harm


class Checks:
    """The checks of the steps of an equation, which has one of `assemblies` for each pair of its variables.

    Attributes
    ----------
    numbers : the bounds that the data set on u; what the linear solver has left unaccounted for; the
        present number of growing swings; and the time at which there were first too many, or infinity.
    """

    def __init__(
        self, assemblies: list[Assembly], terms: FiPyTerms, clocks: list[Variable], u: Floats
    ) -> None:
        self._assembly, self._terms, parsed = assemblies[0], terms, assemblies[0].parsed
        self._is_single = len(assemblies) == 1 and not parsed.var.constraints
        ours = parsed.transients + parsed.fluxes + parsed.diffusions + parsed.sources
        known = set(map(id, ours + terms.diffusions + terms.convections))
        keeps_bounds = all(id(t) in known or isinstance(t, FirstOrderAdvectionTerm) for t in parsed.terms)
        keeps_bounds &= not DataSnapshot([t.coeff for t in parsed.transients]).depends_on(parsed.var, *clocks)
        bounds = (u.min(), u.max()) if self._is_single and keeps_bounds else UNBOUNDED
        self.numbers = np.array([*bounds, 0.0, 0.0, np.inf])
        self._change: Floats | None = None

    def after_step(self, old: Floats, new: Floats, t: float, dt: float, solver: Any) -> None:
        """Take in a step of length dt from t, of the values (variables, cells), while its data still hold."""
        low, high, defect, swings, unstable_at = self.numbers
        u = new[0]
        if u.min() < min(low, old[0].min()) or u.max() > max(high, old[0].max()):
            data = self._data_range(t, dt)
            low, high = min(low, data[0]), max(high, data[1])
        if self._is_single and hasattr(solver, "matrix"):
            defect += dt * float(np.sum(solver._calcResidualVector()))
        change, last = new - old, self._change
        if last is not None:
            turns = (change * last).sum(axis=1) < -(last**2).sum(axis=1)
            is_visible = np.abs(change).max(axis=1) > _VISIBLE * np.ptp(new, axis=1) + _ROUND_OFF * np.abs(
                new
            ).max(axis=1)
            swings = swings + 1 if turns.any() else 0
            if swings >= _SWINGS and (turns & is_visible).any():
                unstable_at = min(unstable_at, t)
        self.numbers, self._change = np.array([low, high, defect, swings, unstable_at]), change

    def _data_range(self, t: float, dt: float) -> Interval:
        """Return the values towards which the data of a step pull u: unbounded, if it has a source."""
        parsed, flux = self._assembly.parsed, self._assembly.flux
        zeros = np.zeros(parsed.mesh.n_cells)
        rate = parsed.source(zeros + 1)
        gathers, thins = self._terms.compression()
        is_lagged = DataSnapshot([term.coeff for term in parsed.sources]).depends_on(
            parsed.var, parsed.var.old
        )
        if (
            parsed.source(zeros).any()
            or (rate > 0).any()
            or is_lagged
            or gathers
            or (flux and not flux.keeps_bounds)
        ):
            return UNBOUNDED
        values = [0.0] if thins or rate.any() else []
        try:
            boundary = SharedBoundary(parsed)
        except InputError:  # a constraint that only FiPy's terms take
            return UNBOUNDED
        for patch in (ParsedPatch(p, parsed.mesh) for p in boundary.from_terms + boundary.from_constraints):
            times = self._assembly.sample_times(t, dt) if patch.g and "t" in patch.g.needs else [t]
            data = np.array([patch.g.on_faces(patch.faces, time) for time in times] if patch.g else 0.0)
            if patch.kind is Kind.VALUE:
                values += [data.min(), data.max()]
            elif data.any() or patch.alpha:
                return UNBOUNDED
        return min(values, default=np.inf), max(values, default=-np.inf)

    def alerts(self, reached: Interval, capacity: float) -> list[Alert]:
        """Return the alerts on a run that has `reached` this range. `capacity` is the mass of u = 1."""
        low, high, defect, _, unstable_at = self.numbers
        noise, found = _ROUND_OFF * max(map(abs, reached)), []
        if max(low - reached[0], reached[1] - high) > _OVERSHOOT * (high - low) + _ROUND_OFF * max(
            -low, high
        ):
            found.append(
                f"Without a source, u has grown to the range from {reached[0]:.4g} to {reached[1]:.4g}, "
                f"while the data lie between {low:.4g} and {high:.4g}. A term is unstable or oscillates: "
                "take a smaller step or an implicit, upwind term, and check the sign of the diffusion."
            )
        elif unstable_at < np.inf:
            found.append(
                f"From t = {unstable_at:.4g}, the values swing up and down further in each step: an explicit "
                "term, or a coefficient computed from the solution, is unstable. Take a smaller step."
            )
        if abs(defect) > capacity * (_VISIBLE * (reached[1] - reached[0]) + noise):
            found.append(
                f"The mass balance does not close: the linear solver has left {defect:.4g} unaccounted for. "
                "Tighten its tolerance, give it more iterations, or leave solver= out."
            )
        return list(map(Alert, found))

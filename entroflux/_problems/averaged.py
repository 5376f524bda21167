"""Sources, influxes and initial values as their means over cells or faces, at any time and state."""

from typing import NamedTuple

import numpy as np

from .._core import Alert, Floats, Indices, InputError
from .._flux.scalar.tabulate import GOLDEN
from .data import Data
from .means import Cubes, Field, Means, find_means

_PROBE_TIMES = 5  # at which a datum that varies is searched for features, beside any that the caller adds
_SAME_AMOUNT = 5e-3  # of a feature: a rule that gives its amount this well at every probe is kept


class Rule(NamedTuple):
    """A mean on each of `members` from two points: (1 - share) f(lowest) + share f(highest).

    It is exact for g(x) h(t, u) + c(t, u), so a feature that stays in place costs two values a step.
    """

    members: Indices
    lowest: Floats
    highest: Floats
    share: Floats


class Averaged:
    """A scalar datum as its means over the cells, or over the given `faces`. These are the members.

    Where the mesh resolves the datum, the mean is taken to be the value at the centre.

    Parameters
    ----------
    t_end : the end of the run, up to which a datum that varies is examined.
    u : typical states by cell, for a datum that depends on u.
    times : further times at which to examine the datum, such as the middles of its pulses.
    thin_only : keep the values at the centres unless some feature is thinner than the cells.

    Attributes
    ----------
    warnings : what could not be resolved.
    """

    def __init__(
        self,
        data: Data,
        t_end: float = 0.0,
        u: Floats | None = None,
        faces: Indices | None = None,
        times: tuple[float, ...] = (),
        thin_only: bool = False,
    ) -> None:
        self.data, self._faces = data, faces
        self.warnings: list[str] = []
        self._terms = [_Term(term, faces) for term in data.terms()]
        probe_times = (*(t_end * (np.arange(_PROBE_TIMES) * GOLDEN % 1)), *times)
        for term in self._terms:
            if term.cubes and (warning := term.examine(probe_times, u, thin_only)):
                self.warnings.append(Alert(warning))

    def at(self, points: Floats, members: Indices, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Return the means on distinct `members`, given their centres `points` and their states `u`."""
        first, *others = (term.at(points, members, t, u) for term in self._terms)
        return sum(others, first)

    def everywhere(self, t: float = 0.0, u: Floats | None = None) -> Floats:
        """Return the means on all members."""
        mesh = self.data.mesh
        centers = mesh.cell_centers if self._faces is None else mesh.face_centers[self._faces]
        return self.at(centers, np.arange(len(centers)), t, u)

    def has_idle_term(self) -> bool:
        """Tell whether a function of x has been zero in the search for features and in every call since."""
        return any(term.is_idle for term in self._terms)

    def rules(self, t: float = 0.0) -> list[tuple[Data, Rule]]:
        """Return each term of the datum that is not resolved at time t, with the rule for its means."""
        return [(term.data, rule) for term in self._terms if (rule := term.rule_at(t, None))]


class _Term:
    """One term of a sum, with the rule for its means. `cubes` is None if it needs none."""

    def __init__(self, data: Data, faces: Indices | None) -> None:
        self.data, self._faces, mesh = data, faces, data.mesh
        self._cells = np.arange(mesh.n_cells) if faces is None else mesh.face_cells[faces, 0]
        functions = [piece.function for piece in data.pieces() if piece.function]
        varies_within = any(function.needs & set("xyz") for function in functions)
        usable = varies_within and all(function.is_plain for function in functions)
        self.cubes = Cubes(mesh, faces) if usable and (faces is None or mesh.dim > 1) else None
        self._rule: Rule | None = None
        self._moves = self.is_idle = False
        self._rule_time = np.nan

    def _values(self, points: Floats, members: Indices, t: float, u: Floats | None) -> Floats:
        """Return the values at `points`, which lie in `members`."""
        if self._faces is None:
            return self.data.at(points, members, t, u)
        return self.data.on_faces(self._faces[members], t, points)

    def _field(self, t: float, u: Floats | None) -> Field:
        """Return the term at time t, for the states u by cell."""
        return lambda points, k: self._values(points, k, t, None if u is None else u[self._cells[k]])

    def examine(self, times: tuple[float, ...], u: Floats | None, thin_only: bool) -> str | None:
        """Find the rule from probes at `times`, and at the states u and others. Return any warning."""
        assert self.cubes is not None
        needs = self.data.needs
        self._typical = (
            None if u is None or "u" not in needs else u + GOLDEN * (np.ptp(u) or 0.5) * (u <= u.min())
        )
        probes = [self._field(t, self._typical) for t in (times if "t" in needs else (0.0,))]
        if self._typical is not None:
            probes.append(self._field(times[1], u))
        found: list[tuple[Field, Means]] = []
        try:
            at_centers = [field(self.cubes.centers, np.arange(len(self._cells))) for field in probes]
            is_flat = all(np.ptp(values) <= 1e-9 * np.abs(values).max() for values in at_centers)
            for field in probes:
                if means := find_means(field, self.cubes, len(probes) ** -0.5, thorough=is_flat):
                    found.append((field, means))
        except InputError:  # the function need not be defined between the points where it is used
            return None
        self.is_idle = not found and not np.any(at_centers)
        if not found or (thin_only and not any(means.thin for _, means in found)):
            return None
        self._rule = rule = _two_point_rule(found)
        for field, means in found:
            at_points = field(self.cubes.centers[means.members], means.members)
            by_rule = _apply(rule, np.searchsorted(rule.members, means.members), field)
            amount = np.abs(means.values - field(means.lowest, means.members)).sum()
            amount = min(amount, np.abs(means.values - at_points).sum() + 0.1 * amount)
            if np.abs(by_rule - means.values).sum() > _SAME_AMOUNT * amount:
                self._moves = "t" in needs
        # A feature that shows in other cells at each time is on its way through the mesh.
        first_seen = np.bincount(np.concatenate([means.members for _, means in found]))[rule.members] == 1
        self._moves |= "t" in needs and len(found) > 2 and first_seen.mean() > 0.5
        if self._moves and not any(means.thin for _, means in found):
            self._moves, self._rule = False, None  # the errors of a wide front cancel as it passes
        if all(means.settled for _, means in found):
            return None
        return (
            f"The integral of the {self.data.what} does not settle: it has features far narrower than a "
            "cell, so its amount may be wrong. Refine the mesh there, or give a well as ef.PointSource."
        )

    def rule_at(self, t: float, u: Floats | None) -> Rule | None:
        """Return the rule at time t. That of a thin feature that moves is found anew."""
        if self._moves and self.cubes and t != self._rule_time:
            field = self._field(t, self._typical)
            means = find_means(field, self.cubes, 0.2)
            self._rule, self._rule_time = _two_point_rule([(field, means)]) if means else None, t
        return self._rule

    def at(self, points: Floats, members: Indices, t: float, u: Floats | None) -> Floats:
        """Return the means on distinct `members`."""
        values, rule = self._values(points, members, t, u), self.rule_at(t, u)
        self.is_idle = self.is_idle and not values.any()
        if rule is None:
            return values
        position = np.full(len(self._cells), -1)
        position[rule.members] = np.arange(len(rule.members))
        here = np.flatnonzero(position[members] >= 0)
        values = np.array(values)
        if len(here):
            states = None if u is None else u[here]
            values[here] = _apply(rule, position[members[here]], lambda x, k: self._values(x, k, t, states))
        return values


def _apply(rule: Rule, positions: Indices, field: Field) -> Floats:
    """Return the means of `field` on the members at these `positions` of the rule."""
    members = rule.members[positions]
    low, high = field(rule.lowest[positions], members), field(rule.highest[positions], members)
    return np.clip(low + rule.share[positions] * (high - low), np.minimum(low, high), np.maximum(low, high))


def _two_point_rule(found: list[tuple[Field, Means]]) -> Rule:
    """Build each member's rule from the probe in which the datum varies most across that member."""
    rows = []
    for field, means in found:
        low, high = field(means.lowest, means.members), field(means.highest, means.members)
        share = (means.values - low) / np.where(high > low, high - low, np.inf)
        rows.append((means.members, means.lowest, means.highest, share, high - low))
    members, lowest, highest, share, spread = map(np.concatenate, zip(*rows, strict=True))
    order = np.lexsort((-spread, members))
    best = order[np.unique(members[order], return_index=True)[1]]
    return Rule(members[best], lowest[best], highest[best], share[best])

"""Sources, influxes and initial values that deliver their true amount, however narrow they are.

Gauss points miss a feature that is narrower than an element, or overrate it. The data layer finds the cells
and faces that hold one, with their means. Here such an amount is shared among the shape functions as a fine
rule shows it to lie, or else at the feature's peak.
"""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._core import Array, Cache, Floats, Indices, InputError
from .._problems.averaged import Rule
from .._problems.data import Data
from .._problems.means import Cubes, find_means
from .._problems.point_sources import PointSource, locate_source
from .._time.run_data import RunData
from .batches import Batch, FacetBatch
from .reference import fine_quadrature, quadrature
from .space import ElementSpace

_SAME_AMOUNT = 2e-3  # of a feature's amount in a cell: Gauss points that come this close resolve it
_FINE_POINTS, _MAX_FINE_POINTS = 20_000, 600  # of the fine rule: for all unresolved elements, and for each


class Amounts(NamedTuple):
    """A datum in its unresolved members."""

    means: Floats  #: by member
    excess: Floats  #: by member: the size of the integral above or below the background
    moments: Floats  #: (shape functions, elements): the integrals of the datum times each shape function


class Correction(NamedTuple):
    """The `means` that stand for a datum on some elements or facets, and the load that completes them."""

    keys: Indices
    means: Floats
    shift: Floats  #: sums to zero, and moves the means to where the features lie


def rule_for(rule: Rule, mask: Array) -> Rule:
    """Return the part of `rule` for the members that `mask` marks."""
    return Rule(rule.members[mask], rule.lowest[mask], rule.highest[mask], rule.share[mask])


class Unresolved:
    """The cells of `space`, or those of its `faces`, in which `data` has features that `rule` lists.

    Attributes
    ----------
    batch : their elements or facets, with the space's own quadrature.
    rows : the position in the rule of each of those.
    sizes : the volume or area of each member.
    """

    def __init__(
        self, space: ElementSpace, data: Data, rule: Rule, faces: Indices | None = None, degree: int = 0
    ) -> None:
        self._space, self._data, self._rule, self._degree = space, data, rule, degree or space.degree
        self._faces = None if faces is None else faces[rule.members]
        domain = space.reference.domain
        self.batch: Batch
        self._fine: Batch
        if self._faces is None:
            self.rows, elements = space.elements_in(rule.members)
            self.batch = Batch(space, elements, quadrature(domain, space.quadrature_order), gradients=False)
            self._fine = Batch(space, elements, fine_quadrature(domain, self._count()), gradients=False)
        else:
            facets, order = space.facets(self._faces), np.argsort(self._faces)
            self.rows = order[self._faces.searchsorted(facets.faces, sorter=order)]
            self.batch = FacetBatch(space, facets)
            self._fine = FacetBatch(space, facets, rule=fine_quadrature(domain.brefdom, self._count()))
        self.sizes = self.by_member(self.batch.integrals(1.0))
        self._shapes = self._shapes_at(self._fine.basis.X)

    def _count(self) -> int:
        """Return the number of points that the fine rule may have in each element."""
        return min(_FINE_POINTS // len(self.rows), _MAX_FINE_POINTS)

    def _shapes_at(self, at: Floats) -> Floats:
        """Return the shape functions (k, elements, q) at the reference points `at`."""
        values = self._space.reference.shapes(self._degree, at)[0]
        return values if values.ndim == 3 else values[:, None]

    def by_member(self, values: Floats) -> Floats:
        """Sum `values`, which are by element or facet, over each member."""
        return np.bincount(self.rows, values, len(self._rule.members)).astype(float)

    def field(self, batch: Any, t: float) -> Floats:
        """Return the datum at the quadrature points of `batch`."""
        return batch.field(self._data, t) if self._faces is None else batch.boundary_field(self._data, t)

    def _at(self, points: Floats, t: float) -> Floats:
        """Return the datum at one point in each member."""
        if self._faces is None:
            return self._data.at(points, self._space.original_cells(self._rule.members), t)
        return self._data.on_faces(self._space.original_faces(self._faces), t, points)

    @cached_property
    def _at_peaks(self) -> Floats:
        """Return the shape functions (k, elements) at the peak of each member, and zero elsewhere."""
        rule = self._rule
        peaks = np.where(rule.share[:, None] < 0.5, rule.highest, rule.lowest)
        best, at, _ = self._space.deepest(peaks, self.rows, self.batch.elements)
        values = np.zeros((len(self._shapes), len(self.rows)))
        values[:, best] = self._space.reference.shapes(self._degree, at)[0]
        return values

    def amounts(self, t: float) -> Amounts:
        """Return the datum's true means and moments at the time t."""
        rule, dx = self._rule, self._fine.basis.dx
        low, high = self._at(rule.lowest, t), self._at(rule.highest, t)
        means, background = low + rule.share * (high - low), np.where(rule.share < 0.5, low, high)
        excess = (means - background) * self.sizes
        feature = (self.field(self._fine, t) - background[self.rows, None]) * np.sign(excess)[self.rows, None]
        feature = np.maximum(feature, 0) * dx
        seen = self.by_member(feature.sum(axis=1))
        # Where the fine rule sees only the tail of a feature, that does not tell where it lies.
        is_seen = seen > 0.1 * np.abs(excess)
        spread = (self._shapes * feature).sum(axis=2) / np.where(is_seen, seen, 1)[self.rows]
        shares = np.where(is_seen[self.rows], spread, self._at_peaks)
        moments = background[self.rows] * self.shape_integrals + excess[self.rows] * shares
        return Amounts(means, np.abs(excess), moments)

    @cached_property
    def shape_integrals(self) -> Floats:
        """Return the integrals (k, elements) of the shape functions."""
        return self._moments(1.0)

    def _moments(self, field: Any) -> Floats:
        """Return the integrals (k, elements) of a field on `batch` times each shape function."""
        return (self._shapes_at(self.batch.basis.X) * (field * self.batch.basis.dx)).sum(axis=2)

    def correction(self, t: float) -> Correction:
        """Return what to put in place of the datum at the time t, where Gauss points miss its amount."""
        means, excess, moments = self.amounts(t)
        field = self.field(self.batch, t)
        missed = means * self.sizes - self.by_member(self.batch.integrals(field))
        is_missed = (np.abs(missed) > _SAME_AMOUNT * excess)[self.rows]
        means = means[self.rows]
        rest = (moments - means * self.shape_integrals) * is_missed
        vector = np.bincount(self.batch.unknowns.ravel(), rest.ravel(), self._space.size).astype(float)
        return Correction(self.batch.keys[is_missed], means[is_missed], vector)


class Distributed:
    """A datum without point sources, over the cells of `space` or over the given `faces` of it.

    It is read at Gauss points, but stands for its mean wherever those miss its amount. That is not done where
    `partner`, the coefficient of u beside it, is unresolved too: only their ratio is then kept right.

    Parameters
    ----------
    patch : the faces of the problem's own mesh, on which a boundary datum is given.
    """

    def __init__(
        self,
        space: ElementSpace,
        found: RunData,
        data: Data,
        partner: Data | None = None,
        faces: Indices | None = None,
        patch: Indices | None = None,
    ) -> None:
        self._space, self._found, self._data, self._partner = space, found, data, partner
        self._faces, self._patch = faces if space.is_refined else patch, patch
        self.terms = [term for term in data.terms() if not term.point]
        self._unresolved: dict[Data, tuple[Rule, Unresolved | None]] = {}
        self._corrections = Cache(1)

    def _rules(self, data: Data, t: float) -> list[tuple[Data, Rule]]:
        """Return the terms of `data` that the mesh does not resolve, each with the rule for its means."""
        if not any(data.functions()):
            return []
        means = self._found.means(data, self._patch)
        if "t" in data.needs and means.has_idle_term():
            means.everywhere(t)  # which notes a source that has come on
        if not self._space.is_refined:
            return means.rules(t)
        return [(term, rule) for term in data.terms() if (rule := self._refined_rule(term))]

    def _refined_rule(self, term: Data) -> Rule | None:
        """Search a steady `term` for features on the refined mesh."""
        space, faces, functions = self._space, self._faces, [*term.functions()]
        if term.point or not functions or not all(function.is_plain for function in functions):
            return None
        if faces is not None and space.mesh.dim == 1:
            return None

        def field(points: Floats, members: Indices) -> Floats:
            if faces is None:
                return term.at(points, space.original_cells(members))
            return term.on_faces(space.original_faces(faces[members]), 0.0, points)

        try:
            found = find_means(field, Cubes(space.mesh, faces))
        except InputError:  # the function need not be defined between the points where it is used
            return None
        if found is None:
            return None
        low, high = field(found.lowest, found.members), field(found.highest, found.members)
        share = (found.values - low) / np.where(high > low, high - low, np.inf)
        return Rule(found.members, found.lowest, found.highest, share)

    def _find(self, t: float) -> dict[Data, Correction]:
        """Return the correction of each unresolved term at the time t."""
        corrections = {}
        for term, rule in self._rules(self._data, t):
            if term not in self._unresolved or self._unresolved[term][0] is not rule:
                shared = (
                    [other.members for _, other in self._rules(self._partner, t)] if self._partner else []
                )
                keep = ~np.isin(rule.members, np.concatenate([np.empty(0, int), *shared]))
                own = rule_for(rule, keep)
                unresolved = Unresolved(self._space, term, own, self._faces) if keep.any() else None
                self._unresolved[term] = rule, unresolved
            if unresolved := self._unresolved[term][1]:
                corrections[term] = unresolved.correction(t)
        return corrections

    def _corrected(self, t: float) -> dict[Data, Correction]:
        """Return what `_find` does, which is kept for one time."""
        return self._corrections.get(t * ("t" in self._data.needs), lambda: self._find(t))

    def field(self, batch: Any, t: float) -> Any:
        """Return the datum as a field on `batch`, with means in place of what Gauss points miss."""
        read: Callable[[Data, float], Any] = batch.field if self._patch is None else batch.boundary_field
        corrections, fields = self._corrected(t), []
        for term in self.terms:
            fields.append(read(term, t))
            if term in corrections:
                keys, means, _ = corrections[term]
                _, here, there = np.intersect1d(batch.keys, keys, assume_unique=True, return_indices=True)
                fields[-1] = np.array(fields[-1])
                fields[-1][here] = means[there, None]
        return sum(fields[1:], fields[0]) if fields else 0.0

    def shifts(self, t: float) -> Iterable[Floats]:
        """Yield load vectors that sum to zero, and move the means of `field` to where the features lie."""
        return (correction.shift for correction in self._corrected(t).values())


class Well:
    """The point source `term`, with the `unknowns` of the element that holds it and their `shares` of it."""

    def __init__(self, space: ElementSpace, term: Data) -> None:
        assert term.point is not None
        self.at, self.cells, self._rate = term.point
        self._first_cell = self.cells[:1]
        if space.is_refined:
            self.cells = locate_source(PointSource(self.at, 0), space.mesh)[1]
        elements = space.elements_in(self.cells)[1]
        best, at, _ = space.deepest(self.at[None], np.zeros(len(elements), int), elements)
        self.unknowns = space.unknown[space.dofs[:, elements[best[0]]]]
        shares = space.reference.shapes(space.degree, at)[0][:, 0]
        shares[np.abs(shares) < 1e-12] = 0  # on a facet, round-off must not give a node a sink
        self.shares = shares / shares.sum()

    def rate(self, t: float) -> float:
        """Return what the source puts in per unit time."""
        return float(self._rate.at(self.at[None], self._first_cell, t)[0])

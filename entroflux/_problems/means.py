"""Means over cells or faces of data that the mesh does not resolve.

The value at a cell's centre stands for its mean only if the function is smooth across the cell. So a
function of x is first sampled on a lattice in each cell. Where no quadratic fits those samples, its mean
comes from adaptive Simpson quadrature. Every cell or face is taken as a cube, with some corners merged.
"""

import itertools
from collections.abc import Callable
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from .._core import Array, Floats, Indices
from .._mesh.mesh import Mesh

Field = Callable[[Floats, Indices], Floats]  # values at points that lie in the members at these positions
Positions = int | tuple[float, ...]  # along each axis of a lattice: so many even ones, or these in [0, 1]

# By dimension and number of nodes: the node at each corner of the cube, with the first axis fastest.
_CUBES = {
    (1, 2): "01",
    (2, 3): "0122",
    (2, 4): "0132",
    (3, 4): "01223333",
    (3, 5): "01324444",
    (3, 6): "01223455",
    (3, 8): "01324576",
}
_INSET = 1e-7  # of a cell: its samples stay inside, so that a jump along a face is no feature of the cell
_LEAST_LATTICE = 5  # samples along a cell that leave a quadratic something to miss
_LATTICE = 21  # samples along a cell, which a ball a tenth of the cell wide cannot slip between
# Samples for the search of a whole mesh: at first, and once it is found flat or with thin features only.
_FIRST_SEARCH, _FULL_SEARCH = 1e6, 6e7
_CHUNK = 2**17  # samples in one call of the function
# Shares of the function's range: a misfit from a quadratic that shows a feature; one that then counts as
# part of a feature; and a difference between a cell's centre and corners that counts near thin features.
_UNRESOLVED, _ROUGH, _CURVED = 1e-2, 1e-3, 1e-4
_THIN = 0.1  # of a cell's variation: an extreme this far beyond all centres nearby belongs to a thin feature
_STANDS_OUT = 10  # times the misfit or the bend of most cells
# Of a cell's amount, by dimension. Along a line or surface of jumps, errors are far below their estimate.
_TOLERANCE = {1: 1e-4, 2: 0.03, 3: 0.03}
_THIN_QUADRATURE, _WIDE_QUADRATURE = 6e6, 3e5  # samples; errors along a wide feature's edge cancel
_MAX_LEVELS = 20  # of halving


class Means(NamedTuple):
    """The means of a function on the `members` where it is not resolved."""

    members: Indices
    values: Floats
    lowest: Floats  # (members, dim): the sample point with the least value in each
    highest: Floats
    thin: bool  # whether some feature is thinner than the cells
    settled: bool  # whether the quadrature reached its tolerance


class Cubes:
    """The cells of `mesh`, or the given `faces`, as images of a cube. These are the members."""

    def __init__(self, mesh: Mesh, faces: Indices | None = None) -> None:
        internal = mesh.internal
        self.dim = mesh.dim - (faces is not None)
        self.centers = mesh.cell_centers if faces is None else mesh.face_centers[faces]
        self._points, self._nodes = (
            mesh.points,
            internal.cell_nodes if faces is None else internal.face_nodes[faces],
        )
        self.radial_power = {None: 0, "cylindrical": 1, "spherical": 2}[internal.radial]
        self._order = np.zeros((9, 2**self.dim), int)
        for (dim, count), digits in _CUBES.items():
            if dim == self.dim:
                self._order[count] = list(map(int, digits))

    def corners(self, members: Indices) -> Floats:
        """Return the corners (members, 2^dim, coordinates), moved slightly inwards."""
        nodes = self._nodes[members]
        corners = self._points[np.take_along_axis(nodes, self._order[(nodes >= 0).sum(axis=1)], axis=1)]
        return corners + _INSET * (self.centers[members, None] - corners)

    def corner_means(self, field: Field) -> Floats:
        """Return, for each member, the mean of the values at its nodes."""
        columns, member = self._nodes.T, np.full(len(self._points) + 1, -1)
        for column in columns:
            member[column] = np.arange(len(column))
        used = np.flatnonzero(member[:-1] >= 0)
        points, values = self._points.take(used, axis=0), np.zeros(len(member))
        values[used] = field(
            points + _INSET * (self.centers.take(member[used], axis=0) - points), member[used]
        )
        return np.divide(sum(values[column] for column in columns), sum(column >= 0 for column in columns))

    def sample(self, field: Field, members: Indices, n: int) -> tuple[Floats, Floats, Floats]:
        """Return each member's least and greatest value on a lattice of n^dim points, and its misfit.

        The misfit is the largest distance from the best quadratic.
        """
        found, size = np.empty((3, len(members))), max(_CHUNK // n**self.dim, 1)
        for start in range(0, len(members), size):
            some = members[start : start + size]
            values = _evaluate(field, _lattice(self.corners(some), n), some)
            fit = _quadratics(self.dim, n)
            misfit = np.abs(values - values @ fit @ fit.T).max(axis=1)
            found[:, start : start + size] = values.min(axis=1), values.max(axis=1), misfit
        return found[0], found[1], found[2]

    def exceed_neighbours(self, members: Indices, values: Floats, at_centers: Floats) -> Floats:
        """Return by how much `values` on `members` exceed the values at all centres that share a node."""
        nodes = self._nodes[members]
        touched = np.zeros(len(self._points) + 1, bool)
        touched[nodes], touched[-1] = True, False
        near, highest = np.flatnonzero(touched[self._nodes].any(axis=1)), np.full(len(touched), -np.inf)
        np.maximum.at(highest, self._nodes[near].ravel(), np.repeat(at_centers[near], nodes.shape[1]))
        highest[-1] = -np.inf  # the entry of the padding
        return values - highest[nodes].max(axis=1)


def find_means(field: Field, cubes: Cubes, effort: float = 1.0, thorough: bool = False) -> Means | None:
    """Return the means of `field` where it is not resolved, or None if it is resolved everywhere.

    `effort` scales the number of samples that a large mesh may take. The search takes many more if it is
    `thorough`, or once it has met a thin feature, which may not be the only one.
    """
    every = np.arange(len(cubes.centers))
    at_centers = field(cubes.centers, every)
    at_corners = cubes.corner_means(field)
    lows, highs = at_centers.copy(), at_centers.copy()
    bend, misfit, searched = np.abs(at_centers - at_corners), np.zeros(len(every)), 0
    for budget in (_FIRST_SEARCH, _FULL_SEARCH):
        lo, hi = min(at_corners.min(), at_centers.min()), max(at_corners.max(), at_centers.max())
        n = _lattice_size(effort * budget, len(every), cubes.dim)
        if n <= searched:
            break
        # Without samples enough for a fit everywhere, only members that are unusually bent are examined.
        unusual = np.clip(
            _STANDS_OUT * np.median(bend[:: 1 + len(bend) // 9973]), _ROUGH * (hi - lo), _THIN * (hi - lo)
        )
        some = every if n >= _LEAST_LATTICE else np.flatnonzero(bend > unusual)
        lows[some], highs[some], found = cubes.sample(field, some, max(n, _LEAST_LATTICE))
        misfit[some], searched = np.maximum(misfit[some], found), n
        lo, hi = min(lo, lows.min()), max(hi, highs.max())
        span = max(hi - lo, 1e-9 * max(-lo, hi))  # less is round-off
        # A centre may lie on a feature that is too small even for the lattice.
        missed = np.maximum(at_centers - highs, lows - at_centers) > _UNRESOLVED * span + (highs - lows)
        is_thin = np.zeros(len(every), bool)
        if len(rough := np.flatnonzero(misfit > _ROUGH * span)):
            above = cubes.exceed_neighbours(rough, highs[rough], at_centers)
            below = cubes.exceed_neighbours(rough, -lows[rough], -at_centers)
            is_thin[rough] = np.maximum(above, below) > _THIN * (highs - lows)[rough]
        unresolved = missed | (misfit > _UNRESOLVED * span)
        # The peaks of a smooth function on a coarse mesh are no rougher than the rest of it.
        stands_out = is_thin & unresolved & (misfit > _STANDS_OUT * np.quantile(misfit, 0.75))
        if not (thorough or missed.any() or stands_out.any()):
            break
    if not unresolved.any():
        return None
    is_rough, is_thin = misfit > _ROUGH * span, is_thin | missed
    # A feature of a few cells needs the means on its smooth cells too, or their errors would not cancel.
    is_small = 3 * is_rough.sum() >= (is_curved := bend > _CURVED * span).sum()
    members = np.flatnonzero(is_rough | missed | (is_small & is_curved))
    budget = effort * (_THIN_QUADRATURE if is_thin.any() or len(members) < 100 else _WIDE_QUADRATURE)
    fine = max(_lattice_size(budget / 4, max(is_thin.sum(), 1), cubes.dim) // 2, 2)
    coarse = min(max(_lattice_size(budget / 4, len(members), cubes.dim) // 2, 2), 3)
    boxes = np.where(is_thin[members], fine, coarse)
    values, lowest, highest, is_open = _integrate(field, cubes, members, boxes, budget)
    # Slivers of a wide feature are thin too, but hold little of its amount.
    in_doubt = np.abs(values - at_centers[members])[is_open & is_thin[members]].sum()
    matters = in_doubt > _UNRESOLVED * np.abs(at_centers - np.median(at_centers)).sum()
    settled = not (missed.any() or (matters and is_open[is_thin[members]].sum() > 0.5 * is_thin.sum()))
    return Means(members, values, lowest, highest, bool(is_thin.any()), bool(settled))


def all_means(field: Field, cubes: Cubes) -> Floats:
    """Return the means of `field` on all members: by Gauss points, or adaptively where it is not resolved."""
    means, size = np.empty(len(cubes.centers)), _CHUNK // 3**cubes.dim
    nodes, weights = np.polynomial.legendre.leggauss(3)
    for start in range(0, len(means), size):
        members = np.arange(start, min(start + size, len(means)))
        corners, at = cubes.corners(members), tuple((nodes + 1) / 2)
        points = _lattice(corners, at)
        measure = np.prod(list(itertools.product(weights, repeat=cubes.dim)), axis=1) * _jacobians(
            corners, cubes.dim, at
        )
        measure *= points[..., 0] ** cubes.radial_power
        means[members] = np.average(_evaluate(field, points, members), axis=1, weights=measure)
    if unresolved := find_means(field, cubes, thorough=np.ptp(means) == 0):
        means[unresolved.members] = unresolved.values
    return means


def _lattice_size(samples: float, members: int, dim: int) -> int:
    """Return the odd number of points along each member that `samples` allow for all, up to the most."""
    return min(max(int((samples / members) ** (1 / dim) - 1) // 2 * 2 + 1, 1), _LATTICE)


def _integrate(
    field: Field, cubes: Cubes, members: Indices, boxes: Indices, budget: float
) -> tuple[Floats, Floats, Floats, Array]:
    """Return the means on `members`, the points of their extremes, and a mask of those that did not settle.

    Each member starts with `boxes` along each direction. Boxes are halved while Simpson's rule and the
    trapezoidal rule differ by more than a share of the member's amount above its commonest value, and
    until the `budget` of samples is used up.
    """
    n, corners = len(members), cubes.corners(members)
    parts = [(np.flatnonzero(boxes == k), k) for k in np.unique(boxes)]
    owner = np.concatenate([np.repeat(some, k**cubes.dim) for some, k in parts])
    corners = np.concatenate([_split(_lattice(corners[some], k + 1), cubes.dim, k) for some, k in parts])
    simpson = reduce(np.kron, [np.array([1, 4, 1]) / 6] * cubes.dim)
    done = np.zeros((4, n))  # of the finished boxes: size, integral, amount and error
    extremes, where = np.full((2, n), np.inf), np.empty((2, n, corners.shape[-1]))
    for level in range(_MAX_LEVELS):
        points = _lattice(corners, 3)
        values = _evaluate(field, points, members[owner])
        weights = simpson * _jacobians(corners, cubes.dim, (0.5,))
        if cubes.radial_power:
            weights *= points[..., 0] ** cubes.radial_power
        for side, signed in enumerate((values, -values)):
            best, at = signed.min(axis=1), signed.argmin(axis=1)
            np.minimum.at(extremes[side], owner, best)
            wins = np.flatnonzero(best == extremes[side, owner])
            where[side, owner[wins]] = points[wins, at[wins]]
        if level == 0:  # the extreme that the mean is nearer to
            mean = np.bincount(owner, values.mean(axis=1), n) / np.bincount(owner, minlength=n)
            base = np.where(mean - extremes[0] < -extremes[1] - mean, extremes[0], -extremes[1])
        values -= base[owner, None]
        linear = values[:, _split_index(cubes.dim, 1, 2)[0]] @ _basis(cubes.dim, 3).T
        terms = [
            (weights * part).sum(axis=1) for part in (1.0, values, np.abs(values), np.abs(values - linear))
        ]
        size, integral, amount, error = done + [np.bincount(owner, term, n) for term in terms]
        allowed = _TOLERANCE[cubes.dim] * np.maximum(amount, 1e-3 * (amount / size).max() * size)
        is_open = error > allowed
        halve = is_open[owner] & (
            terms[3] > (0.25 * allowed / np.bincount(owner, minlength=n).clip(1))[owner]
        )
        budget -= values.size
        if not halve.any() or halve.sum() * 6**cubes.dim > budget:
            break
        done += [np.bincount(owner[~halve], term[~halve], n) for term in terms]
        corners, owner = _split(points[halve], cubes.dim, 2), np.repeat(owner[halve], 2**cubes.dim)
    means = np.clip(base + integral / size, extremes[0], -extremes[1])
    return means, where[0], where[1], error > 0.15 * allowed / _TOLERANCE[cubes.dim]


def _evaluate(field: Field, points: Floats, members: Indices) -> Floats:
    """Return the values at `points` (members, samples, coordinates) as a new array (members, samples)."""
    values = field(points.reshape(-1, points.shape[-1]), np.repeat(members, points.shape[1]))
    return np.array(values).reshape(points.shape[:2])


@cache
def _basis(dim: int, n: Positions, derivative: int = -1) -> Floats:
    """Return the multilinear basis (n^dim, 2^dim) on a lattice, or its derivative along one axis."""
    s = (np.linspace(0, 1, n) if isinstance(n, int | np.integer) else np.array(n))[:, None]
    factors = [
        np.tile([-1.0, 1.0], (len(s), 1)) if d == derivative else np.hstack([1 - s, s]) for d in range(dim)
    ]
    return reduce(np.kron, factors)


@cache
def _quadratics(dim: int, n: int) -> Floats:
    """Return orthonormal columns that span the functions on a lattice that are quadratic along each axis."""
    return reduce(np.kron, [np.linalg.qr(np.vander(np.linspace(-1, 1, n), 3))[0]] * dim)


def _lattice(corners: Floats, n: Positions, derivative: int = -1) -> Floats:
    """Return the n^dim lattice points of each box, or the derivative of the box's map at them."""
    basis = _basis(corners.shape[1].bit_length() - 1, n, derivative)
    by_axis = corners.transpose(2, 0, 1).reshape(-1, corners.shape[1]) @ basis.T
    return by_axis.reshape(corners.shape[2], len(corners), len(basis)).transpose(1, 2, 0)


def _jacobians(corners: Floats, dim: int, at: Positions) -> Floats:
    """Return the measure of each box's map, at the lattice with these positions along each axis."""
    a, *others = (_lattice(corners - corners[:, :1], at, d) for d in range(dim))
    if dim == 3:
        return np.abs((a * np.cross(others[0], others[1])).sum(axis=-1))
    square = (a * a).sum(axis=-1)
    for b in others:
        square = np.abs(square * (b * b).sum(axis=-1) - (a * b).sum(axis=-1) ** 2)
    return np.sqrt(square)


@cache
def _split_index(dim: int, k: int, stride: int = 1) -> Indices:
    """Return the corners (k^dim, 2^dim) of the boxes of a lattice, as positions among its points."""
    position = np.arange((k * stride + 1) ** dim).reshape((k * stride + 1,) * dim)[(np.s_[::stride],) * dim]
    offsets = itertools.product((np.s_[:-1], np.s_[1:]), repeat=dim)
    return np.column_stack([position[offset].ravel() for offset in offsets])


def _split(points: Floats, dim: int, k: int) -> Floats:
    """Return the corners of the k^dim boxes of each lattice of `points`."""
    return points[:, _split_index(dim, k)].reshape(-1, 2**dim, points.shape[-1])

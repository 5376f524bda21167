"""A stress law f(u), tabulated so that one set of kernels serves every law.

The table is a chain of cubic pieces for f and for g = the integral of sqrt(f'). Pieces are halved
until each misses f by less than `_TOLERANCE` of its own rise, which also closes in on kinks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core.errors import InputError
from ..._core.functions import Function, floats
from ..._core.types import Array, Floats
from . import riemann as kernels
from .riemann import BUCKET, CONCAVE, CONVEX, FASTEST, F, G, X

_TOLERANCE = 1e-10
_EPS = float(np.finfo(float).eps)
_SAMPLES = np.linspace(0, 1, 7)  # a cubic goes through the even ones and is tested on the odd ones
_POWERS = np.vander(_SAMPLES, 4, increasing=True)
_FIT = np.linalg.inv(_POWERS[::2])

Law = Callable[[Floats], Floats]


def stress_law(stress: Any) -> Law:
    """A user's stress law as a function on arrays of any shape, not finite outside its domain."""
    if not callable(stress):
        raise InputError(
            f"The stress law must be a function of the slope, such as lambda u: u + u**3, not {stress!r:.80}."
        )
    function = Function(stress, "the stress law", 1, "u", state_first=True)

    def at_one(u: float) -> Any:
        try:
            value = stress(u)
        except (ValueError, ArithmeticError):
            return np.nan
        except TypeError as error:
            raise InputError(f"The function for the stress law failed: {error}") from error
        return np.nan if isinstance(value, complex) else value

    def law(u: Floats) -> Floats:
        try:
            values = function.raw(np.empty((0, 1)), u=u.ravel())
        except (TypeError, ValueError):  # it takes no arrays, or refuses some of the slopes
            values = [at_one(one) for one in u.ravel().tolist()]
        values = floats(values, "stress law")
        if values.shape not in ((), (u.size,)):
            raise InputError(f"The stress law must give one value for each slope, not shape {values.shape}.")
        return np.broadcast_to(values, u.size).reshape(u.shape)

    return law


class Stress:
    """The law on the slopes [lo, hi], with g and the stored energy counted from the slope `rest`."""

    def __init__(self, law: Law, lo: float, hi: float, rest: float, pieces: int = 1024) -> None:
        self.law, self.lo, self.hi, self.rest, self.pieces = law, lo, hi, rest, pieces
        nodes = np.linspace(lo, hi, pieces + 1)
        if lo < rest < hi:
            nodes[np.clip(np.argmin(np.abs(nodes - rest)), 1, pieces - 1)] = rest
        nodes, values, unresolved = _refine(law, nodes)
        self.table = table = _tabulate(nodes, values, unresolved)
        self._origin = min(int(np.searchsorted(nodes, rest)), len(nodes) - 1)
        table[:, G] = self._summed(table[:-1, G])
        edges = np.linspace(lo, hi, len(nodes))
        table[:, BUCKET] = np.minimum(np.searchsorted(nodes, edges, "right") - 1, len(nodes) - 2)
        left, right = table[max(self._origin - 1, 0)], table[self._origin]
        self.is_cable = bool(rest == 0 and left[CONVEX] == 0 and right[CONCAVE] == table[-1, CONCAVE])

    @classmethod
    def around(cls, law: Law, lo: float, hi: float, pieces: int = 1024) -> "Stress":
        """A table with room to spare round [lo, hi], where the law must increase.

        It rests at 0 if the law increases all the way there, and else midway.
        """
        states = np.linspace(lo, hi, 2049)
        _require_increasing(states, law(states))
        reaches = all(_reach(law, u, 0.0) == 0 for u in (lo, hi))
        rest = 0.0 if reaches else (lo + hi) / 2
        lo, hi = min(lo, rest), max(hi, rest)
        room = max((hi - lo) / 4, 1e-3 * abs(rest), 1e-5)
        below, above = _reach(law, lo, lo - room), _reach(law, hi, hi + room)
        if above - below < 1e-5 * room:  # one slope only, and the law fails on both sides of it
            below, above = lo - room, hi + room
        return cls(law, below, above, rest, pieces)

    def widened(self, side: float) -> "Stress":
        """A table that reaches further down (`side` < 0) or up, or an error that says why none does."""
        edge, span = self.lo if side < 0 else self.hi, self.hi - self.lo
        further = _reach(self.law, edge, edge + np.copysign(max(span, abs(edge)), side))
        if abs(further) > 1e12 * max(1.0, abs(self.rest)):
            raise InputError(
                f"No slope up to {edge:.3g} takes up the jump in velocity: the stress law is too soft, and "
                "the material tears or a vacuum opens. Use smaller velocities, or a law that keeps rising."
            )
        if abs(further - edge) <= 1e-5 * max(abs(edge), 1e-7 * span):
            raise InputError(
                f"The solution needs slopes {'below' if side < 0 else 'above'} {edge:.6g}, where the stress "
                "law is not increasing or not defined. Use smaller data, or extend the law."
            )
        return Stress(self.law, min(self.lo, further), max(self.hi, further), self.rest, self.pieces)

    def values(self, u: Any) -> Floats:
        """The rows f, g and f' at the slopes `u` (n,)."""
        return kernels.evaluate(self.table, np.array(u, dtype=float, ndmin=1))

    def stored(self, u: Floats) -> Floats:
        """The stored energy: the integral of f from `rest` to each of `u`."""
        nodes, cubics = self.table[:, X], self.table[:-1, F : F + 4] / np.arange(1, 5)

        def rise(piece: Any, s: Floats) -> Floats:
            return s * np.polynomial.polynomial.polyval(s, cubics[piece].T, tensor=False)

        piece = np.clip(np.searchsorted(nodes, u) - 1, 0, len(cubics) - 1)
        return self._summed(rise(slice(None), np.diff(nodes)))[piece] + rise(piece, u - nodes[piece])

    def _summed(self, rises: Floats) -> Floats:
        """Values at the nodes from their rises, summed outward from `rest` to keep small ones accurate."""
        below, above = rises[: self._origin], rises[self._origin :]
        return np.concatenate([-np.cumsum(below[::-1])[::-1], [0.0], np.cumsum(above)])


def _faults(values: Floats) -> Array:
    """Which of `values`, taken in order of rising slope, are not finite or fall by more than round-off."""
    good = np.isfinite(values)
    size = np.abs(np.where(good, values, 0.0))
    with np.errstate(invalid="ignore"):
        falls = np.diff(values) < -(1e-13 * np.median(size) + 64 * _EPS * size[1:])
    return ~good | np.append(False, falls)


def _require_increasing(states: Floats, values: Floats) -> None:
    if not np.isfinite(values).all():
        bad = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"The stress law is {values[bad]} at the slope {states[bad]:.6g}. It must be finite and "
            "increasing over the slopes that occur; check the initial slope against the law's domain."
        )
    if (faults := _faults(values)).any():
        bad = int(np.argmax(faults))
        raise InputError(
            f"The stress law is not increasing: it falls by {values[bad - 1] - values[bad]:.3g} from the "
            f"slope {states[bad - 1]:.8g} to {states[bad]:.8g}. The equation is then ill posed. Check the "
            "sign (a gas has f = -p), or keep the data where the law rises."
        )


def _reach(law: Law, start: float, goal: float) -> float:
    """`goal` if the law increases all the way from `start`, else half the way to where it stops."""
    for zoom in range(4):
        states = np.linspace(start, goal, 2049)
        faults = _faults(law(states) * np.sign(goal - start))
        if not faults.any():
            return start if zoom else float(goal)
        first = int(np.argmax(faults))
        if first > 4:
            return float(states[first // 2])
        goal = states[4]
    return start


def _refine(law: Law, nodes: Floats) -> tuple[Floats, Floats, Array]:
    """The final nodes, the samples (n, 7) of each piece, and which pieces no cubic fits."""
    noise = None
    while True:
        widths = np.diff(nodes)
        states = nodes[:-1, None] + widths[:, None] * _SAMPLES
        states[:, -1] = nodes[1:]
        values = law(states)
        _require_increasing(states.ravel(), values.ravel())
        rises = values - values[:, :1]
        miss = np.abs(rises[:, ::2] @ (_POWERS[1::2] @ _FIT).T - rises[:, 1::2]).max(axis=1)
        if noise is None:
            if not values[-1, -1] > values[0, 0]:
                raise InputError(
                    f"The stress law is not increasing: it is {values[0, 0]:.6g} for all slopes from "
                    f"{nodes[0]:.6g} to {nodes[-1]:.6g}. Give a law that rises there."
                )
            noise = 16 * np.median(miss) + 1e-14 * (values[-1, -1] - values[0, 0])
        rough = miss > _TOLERANCE * rises[:, -1] + noise + 16 * _EPS * np.abs(values[:, 3])
        split = rough & (widths > 1e-9 * np.abs(states[:, 3]) + 1e-15 * (nodes[-1] - nodes[0]))
        if not split.any() or len(nodes) > 100_000:
            return nodes, values, miss > 1e-3 * rises[:, -1]
        nodes = np.sort(np.concatenate([nodes, states[split, 3]]))


def _tabulate(nodes: Floats, values: Floats, unresolved: Array) -> Floats:
    """The table of `stress_kernels`, but for the buckets, and with each piece's rise in place of g."""
    widths, rises = np.diff(nodes), values[:, ::2] - values[:, :1]
    secants = np.maximum(rises[:, -1], 0) / widths
    f = rises @ _FIT.T  # in powers of the position within the piece, from 0 to 1
    f[unresolved] = np.outer(secants * widths, [0, 1, 0, 0])[unresolved]

    def slope(at: Floats) -> Floats:
        return np.maximum((f[:, 1:] * [1, 2, 3]) @ np.vander(at, 3, increasing=True).T, 0) / widths[:, None]

    points, weights = np.polynomial.legendre.leggauss(3)
    thirds = (np.arange(3)[:, None] + (points + 1) / 2).ravel() / 3
    g_rises = np.cumsum(np.sqrt(slope(thirds)).reshape(-1, 3, 3) @ weights, axis=1) * widths[:, None] / 6
    scale = widths[:, None] ** np.arange(4)
    table = np.zeros((len(nodes), kernels.COLUMNS))
    table[:, X] = nodes
    table[:-1, F : F + 4] = f / scale
    table[:, F] = np.append(values[:, 0], values[-1, -1])
    table[:-1, G : G + 4] = g_rises @ _FIT[:, 1:].T / scale
    table[:-1, G] = g_rises[:, -1]
    table[:-1, FASTEST] = slope(_SAMPLES).max(axis=1)
    # A slope that still climbs where the pieces are narrowest is unbounded.
    nearby = np.pad(secants, 8, mode="reflect")
    narrow = widths < 1e-7 * (nodes[-1] - nodes[0])
    table[:-1, FASTEST][unresolved & narrow & (secants > 1.2 * np.maximum(nearby[:-16], nearby[16:]))] = (
        np.inf
    )
    size = np.abs(values[:, 3]) + np.abs(nodes[1:]) * secants + np.median(np.abs(values))
    blur = 16 * _EPS * size / widths
    bends, blur = np.diff(secants), blur[1:] + blur[:-1]
    for column, bent in ((CONVEX, bends > blur), (CONCAVE, bends < -blur)):
        table[1:, column] = np.cumsum(np.append(bent, False))
    return table

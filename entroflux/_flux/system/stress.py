"""A stress law f(u), checked and tabulated so that one set of kernels serves every law.

The table is a chain of cubic pieces for f and for g, the integral of sqrt(f'); `lookup.py` has its columns.
Pieces are halved until each misses f by less than `_TOLERANCE` of its own rise. That also closes in on kinks.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._core import Array, Floats, Function, InputError, floats
from .lookup import BUCKET, COLUMNS, CONCAVE, CONVEX, MAX_STIFFNESS, NODE, F, G, evaluate

_TOLERANCE = 1e-10  # far below the error of any scheme, and far above round-off
_MAX_NODES = 100_000  # ends the refinement of a law that is rough everywhere
_MAX_SLOPE = 1e12  # a solution that needs more has torn
_PROBES = 2049  # slopes at which a stretch of the law is checked before it is tabulated
_EPS = float(np.finfo(float).eps)
_SAMPLES = np.linspace(0, 1, 7)  # a cubic goes through the even ones and is tested on the odd ones
_POWERS = np.vander(_SAMPLES, 4, increasing=True)
_FIT = np.linalg.inv(_POWERS[::2])  # from the values at the even samples to the cubic's coefficients

Law = Callable[[Floats], Floats]


def stress_law(stress: Any) -> Law:
    """Wrap a user's stress law to take arrays of any shape. Outside its domain the values are not finite."""
    if not callable(stress):
        raise InputError(
            f"The stress law must be a function of the slope, such as lambda u: u + u**3, not {stress!r:.80}."
        )
    function = Function(stress, "the stress law", 1, "u", state_first=True)

    def at_slope(u: float) -> Any:
        """Evaluate the law at one slope, with NaN outside its domain."""
        try:
            value = stress(u)
        except (ValueError, ArithmeticError):
            return np.nan
        except TypeError as error:
            raise InputError(f"The function for the stress law failed: {error}") from error
        return np.nan if isinstance(value, complex) else value

    def law(u: Floats) -> Floats:
        """Evaluate the law at all slopes at once, or else one by one."""
        try:
            values = function.raw(np.empty((0, 1)), u=u.ravel())
        except (TypeError, ValueError):  # it takes no arrays, or refuses some of the slopes
            values = [at_slope(slope) for slope in u.ravel().tolist()]
        values = floats(values, "stress law")
        if values.shape not in ((), (u.size,)):
            raise InputError(f"The stress law must give one value for each slope, not shape {values.shape}.")
        return np.broadcast_to(values, u.size).reshape(u.shape)

    return law


class StressTable:
    """A stress law on the slopes [lo, hi], refined from `pieces` equal pieces. Its values never change.

    Attributes
    ----------
    rest : the slope from which g and the stored energy are counted.
    table : the array that the kernels read.
    corners : work space for the Riemann solver's convex envelopes.
    is_cable : whether the law is of the cable class here: concave for u < 0 and convex for u > 0.
    """

    def __init__(self, law: Law, lo: float, hi: float, rest: float, pieces: int = 1024) -> None:
        self.law, self.lo, self.hi, self.rest, self.pieces = law, lo, hi, rest, pieces
        nodes = np.linspace(lo, hi, pieces + 1)
        if lo < rest < hi:
            nodes[np.clip(np.argmin(np.abs(nodes - rest)), 1, pieces - 1)] = rest
        nodes, values, unresolved = _refine(law, nodes)
        self.table = table = _tabulate(nodes, values, unresolved)
        self.corners = np.empty(len(nodes) + 1, np.int64)
        self._rest_node = min(int(np.searchsorted(nodes, rest)), len(nodes) - 1)
        table[:, G] = self._sum_from_rest(table[:-1, G])
        left, right = table[max(self._rest_node - 1, 0)], table[self._rest_node]
        self.is_cable = bool(rest == 0 and left[CONVEX] == 0 and right[CONCAVE] == table[-1, CONCAVE])

    @classmethod
    def around(cls, law: Law, lo: float, hi: float, pieces: int = 1024) -> "StressTable":
        """Tabulate the law on [lo, hi] and a margin. Refuse a law that does not increase on [lo, hi].

        `rest` is 0 if the law increases all the way there, and else the middle of [lo, hi].
        """
        slopes = np.linspace(lo, hi, _PROBES)
        _require_increasing(slopes, stresses := law(slopes))
        rest = 0.0 if all(_reach(law, u, 0.0) == 0 for u in (lo, hi)) else (lo + hi) / 2
        lo, hi = min(lo, rest), max(hi, rest)
        # The floors give a range to data that are constant, or that the law cannot tell from constant.
        is_constant = np.ptp(stresses) <= 1e-3 * np.abs(stresses).max()
        margin = max((hi - lo) / 4, 1e-3 * abs(rest), 1e-5 if is_constant else 1e-12)
        below, above = _reach(law, lo, lo - margin), _reach(law, hi, hi + margin)
        if above - below < 1e-5 * margin:  # one slope only, and the law fails on both sides: report how
            below, above = lo - margin, hi + margin
        return cls(law, below, above, rest, pieces)

    def widened(self, side: float) -> "StressTable":
        """Return a table that reaches further down (`side` < 0) or up, or raise an InputError to say why not.

        The span at least doubles where the law allows, so a run builds few tables.
        """
        edge, span = self.lo if side < 0 else self.hi, self.hi - self.lo
        further = _reach(self.law, edge, edge + np.copysign(max(span, abs(edge)), side))
        if abs(further) > _MAX_SLOPE * max(1.0, abs(self.rest)):
            raise InputError(
                f"No slope up to {edge:.3g} takes up the jump in velocity: the stress law is too soft, and "
                "the material tears or a vacuum opens. Use smaller velocities, or a law that keeps rising."
            )
        if abs(further - edge) <= 1e-5 * max(abs(edge), 1e-7 * span):  # the table has met the law's limit
            raise InputError(
                f"The solution needs slopes {'below' if side < 0 else 'above'} {edge:.6g}, where the stress "
                "law is not increasing or not defined. Use smaller data, or extend the law."
            )
        return StressTable(self.law, min(self.lo, further), max(self.hi, further), self.rest, self.pieces)

    def values(self, u: Any) -> Floats:
        """Return the rows f, g and f' (3, n) at the slopes `u` (n,)."""
        return evaluate(self.table, np.array(u, dtype=float, ndmin=1))

    def stored_energy(self, u: Floats) -> Floats:
        """Return the integral of f from `rest` to each of the slopes `u`."""
        nodes, cubics = self.table[:, NODE], self.table[:-1, F : F + 4] / np.arange(1, 5)

        def integral(piece: Any, s: Floats) -> Floats:
            """Integrate f over the distance s from the start of each `piece`."""
            return s * np.polynomial.polynomial.polyval(s, cubics[piece].T, tensor=False)

        piece = np.clip(np.searchsorted(nodes, u) - 1, 0, len(cubics) - 1)
        at_nodes = self._sum_from_rest(integral(slice(None), np.diff(nodes)))
        return at_nodes[piece] + integral(piece, u - nodes[piece])

    def _sum_from_rest(self, rises: Floats) -> Floats:
        """Sum rises by piece into values by node. Summing outward from `rest` keeps small values accurate."""
        below, above = rises[: self._rest_node], rises[self._rest_node :]
        return np.concatenate([-np.cumsum(below[::-1])[::-1], [0.0], np.cumsum(above)])


def _faults(values: Floats) -> Array:
    """Mark the `values`, in order of rising slope, that are not finite or fall by more than round-off."""
    finite = np.isfinite(values)
    size = np.abs(np.where(finite, values, 0.0))
    with np.errstate(invalid="ignore"):
        falls = np.diff(values) < -(1e-13 * np.median(size) + 64 * _EPS * size[1:])
    return ~finite | np.append(False, falls)


def _require_increasing(slopes: Floats, values: Floats) -> None:
    """Refuse a law whose `values` at the rising `slopes` are not finite, or fall."""
    if not np.isfinite(values).all():
        bad = int(np.argmin(np.isfinite(values)))
        raise InputError(
            f"The stress law is {values[bad]} at the slope {slopes[bad]:.6g}. It must be finite and "
            "increasing over the slopes that occur; check the initial slope against the law's domain."
        )
    if bad := int(np.argmax(_faults(values))):
        raise InputError(
            f"The stress law is not increasing: it falls by {values[bad - 1] - values[bad]:.3g} from the "
            f"slope {slopes[bad - 1]:.8g} to {slopes[bad]:.8g}. The equation is then ill posed. Check the "
            "sign (a gas has f = -p), or keep the data where the law rises."
        )


def _reach(law: Law, start: float, goal: float) -> float:
    """Return `goal` if the law increases all the way from `start`, else the slope halfway to where it stops.

    If the law stops within the first few probes, the search zooms in on those. `start` means no progress.
    """
    for zoom in range(4):
        slopes = np.linspace(start, goal, _PROBES)
        faults = _faults(law(slopes) * np.sign(goal - start))
        if not faults.any():
            return start if zoom else float(goal)
        if (first := int(np.argmax(faults))) > 4:
            return float(slopes[first // 2])
        goal = slopes[4]
    return start


def _refine(law: Law, nodes: Floats) -> tuple[Floats, Floats, Array]:
    """Halve pieces until cubics fit them, or until they are as narrow as round-off allows.

    Return the nodes (n + 1,), the law at the samples (n, 7), and a mask of the pieces that no cubic fits.
    """
    noise = None  # of the law's values, estimated on the first pass
    while True:
        widths = np.diff(nodes)
        slopes = nodes[:-1, None] + widths[:, None] * _SAMPLES
        slopes[:, -1] = nodes[1:]
        values = law(slopes)
        _require_increasing(slopes.ravel(), values.ravel())
        rises = values - values[:, :1]
        misfit = np.abs(rises[:, ::2] @ (_POWERS[1::2] @ _FIT).T - rises[:, 1::2]).max(axis=1)
        if noise is None:
            if not values[-1, -1] > values[0, 0]:
                raise InputError(
                    f"The stress law is not increasing: it is {values[0, 0]:.6g} for all slopes from "
                    f"{nodes[0]:.6g} to {nodes[-1]:.6g}. Give a law that rises there."
                )
            noise = 16 * np.median(misfit) + 1e-14 * (values[-1, -1] - values[0, 0])
        rough = misfit > _TOLERANCE * rises[:, -1] + noise + 16 * _EPS * np.abs(values[:, 3])
        split = rough & (widths > 1e-9 * np.abs(slopes[:, 3]) + 1e-15 * (nodes[-1] - nodes[0]))
        if not split.any() or len(nodes) > _MAX_NODES:
            return nodes, values, misfit > 1e-3 * rises[:, -1]  # such a misfit means a kink or a jump
        nodes = np.sort(np.concatenate([nodes, slopes[split, 3]]))


def _tabulate(nodes: Floats, values: Floats, unresolved: Array) -> Floats:
    """Build the table from what `_refine` returns. The column G holds each piece's rise of g, not g."""
    widths, rises = np.diff(nodes), values[:, ::2] - values[:, :1]
    secants = np.maximum(rises[:, -1], 0) / widths
    f = rises @ _FIT.T  # in powers of the position within the piece, from 0 to 1
    f[unresolved] = np.outer(secants * widths, [0, 1, 0, 0])[unresolved]  # a chord cannot oscillate

    def stiffness(at: Floats) -> Floats:
        """Return f' (pieces, positions) at the same positions `at` within each piece."""
        return np.maximum((f[:, 1:] * [1, 2, 3]) @ np.vander(at, 3, increasing=True).T, 0) / widths[:, None]

    # Integrate c over each third of a piece by Gauss's rule, and fit the cubic of g to the sums.
    points, weights = np.polynomial.legendre.leggauss(3)
    thirds = (np.arange(3)[:, None] + (points + 1) / 2).ravel() / 3
    g_rises = np.cumsum(np.sqrt(stiffness(thirds)).reshape(-1, 3, 3) @ weights, axis=1) * widths[:, None] / 6
    scale = widths[:, None] ** np.arange(4)
    table = np.zeros((len(nodes), COLUMNS))
    table[:, NODE] = nodes
    table[:-1, F : F + 4] = f / scale
    table[:, F] = np.append(values[:, 0], values[-1, -1])
    table[:-1, G : G + 4] = g_rises @ _FIT[:, 1:].T / scale
    table[:-1, G] = g_rises[:, -1]
    edges = np.linspace(nodes[0], nodes[-1], len(nodes))
    table[:, BUCKET] = np.minimum(np.searchsorted(nodes, edges, "right") - 1, len(nodes) - 2)

    # f' is unbounded where the narrowest pieces are still markedly steeper than those 8 pieces away.
    padded = np.pad(secants, 8, mode="reflect")
    steeper = secants > 1.2 * np.maximum(padded[:-16], padded[16:])
    vertical = unresolved & steeper & (widths < 1e-7 * (nodes[-1] - nodes[0]))
    table[:-1, MAX_STIFFNESS] = np.where(vertical, np.inf, stiffness(_SAMPLES).max(axis=1))

    # A node bends if the secants on its two sides differ by more than their round-off.
    size = np.abs(values[:, 3]) + np.abs(nodes[1:]) * secants + np.median(np.abs(values))
    round_off = 16 * _EPS * size / widths
    for column, sign in ((CONVEX, 1), (CONCAVE, -1)):
        bent = sign * np.diff(secants) > round_off[1:] + round_off[:-1]
        table[1:, column] = np.cumsum(np.append(bent, False))
    return table

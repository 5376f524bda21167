"""The maximum principle of a lumped heat equation (Gruais 2023, 3.2 and 3.3)."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .._core.types import Floats
from .system import System


def monotone_step(system: System, t: float) -> float:
    """The longest explicit step that keeps the maximum principle.

    It is zero if A couples two unknowns positively, as obtuse angles make it do.
    """

    def build() -> float:
        matrix, free = system.operator(t, t).matrix, system.free
        rows, diagonal = matrix[free].tocoo(), matrix.diagonal()[free]
        coupled = (rows.data > 1e-12 * diagonal[rows.row]) & (free[rows.row] != rows.col)
        rate = (diagonal / system.plain_mass.diagonal()[free]).max(initial=1e-300)
        return 0.0 if coupled.any() else float(1 / rate)

    return system.kept("monotone", system.when(t, t), build) if system.lumped else 0.0


def barriers(system: System, u: Floats, times: Iterable[float]) -> tuple[float, float]:
    """The closest constants around `u` that the exact solution cannot cross at `times`.

    They enclose the Dirichlet values, and the rest of the data push away from them: b - c A 1 is
    not negative for the lower one, and not positive for the upper. One is infinite if none will do.
    """

    def of_data(t: float) -> Floats:
        operator, values = system.operator(t, t), system.boundary.values(t)
        load, leak = system.load(t, t).vector[system.free], operator.on_constants[system.free]
        levels = np.concatenate([values, load[leak > 0] / leak[leak > 0]])
        if (leak < 0).any() or system.problem.forms:
            return np.array([-np.inf, np.inf])
        low = -np.inf if (load[leak == 0] < 0).any() else levels.min(initial=np.inf)
        return np.array([low, np.inf if (load[leak == 0] > 0).any() else levels.max(initial=-np.inf)])

    found = np.array([system.kept("barriers", t * system.varies, partial(of_data, t)) for t in times])
    return min(found[:, 0].min(), u.min()), max(found[:, 1].max(), u.max())


def confined(u: Floats, masses: Floats, low: float, high: float) -> Floats | None:
    """`u` within [low, high] with the same sum of `masses` u, or None if there is no room.

    What is cut off goes to the values that are far from both bounds, that is, to the fronts.
    """
    cut = u.clip(low, high)
    low, high = cut.min(), cut.max()
    if low == high:
        return None
    room, surplus = (cut - low) * ((high - cut) / (high - low)), masses @ (u - cut)
    total = masses @ room
    return (cut + room * (surplus / total)).clip(low, high) if abs(surplus) < total else None

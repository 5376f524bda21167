"""The discrete Kruzhkov entropy residual of any scheme on a grid (Le Roux 1979, II.2)."""

from dataclasses import replace

import numpy as np

from .._core.types import Floats
from .._results.balance import entropy_levels
from .faces import Axis
from .updates import Update


def entropy_residuals(
    update: Update, old: Floats, new: Floats, axes: list[Axis], bounds: tuple[float, float]
) -> Floats:
    """|u' - k| - |u - k| + the difference of Q, with one row for each of some levels k within `bounds`.

    The entropy flux is Q = H(max(u, k)) - H(min(u, k)), with the scheme's own H. So if T is its step,
    the residual is |T u - k| - T max(u, k) + T min(u, k), which is at most 0 when T is monotone.
    """

    def step(cut: np.ufunc, k: float) -> Floats:
        return update(
            cut(old, k), [replace(a, data=cut(a.data, k), next_data=cut(a.next_data, k)) for a in axes]
        )[0]

    levels = entropy_levels(*bounds)
    return np.array([np.abs(new - k) - step(np.maximum, k) + step(np.minimum, k) for k in levels])

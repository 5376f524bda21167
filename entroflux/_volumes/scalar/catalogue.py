"""The schemes that run on any mesh."""

import math
from dataclasses import replace

from ..._problems.scheme import Scheme

_LAWS = ("ConservationLaw", "Transport")
_MONOTONE = ("conservative", "bounds", "tvd", "entropy")
_PROVED = "monotone: bounds, L1 contraction, entropy solution"


def _monotone(name: str, source: str, *aliases: str) -> Scheme:
    """Return the row of an explicit monotone scheme."""
    return Scheme(name, _LAWS, 1, "Courant number <= 1", _PROVED, source, aliases, _MONOTONE, 1.0, "any")


CATALOGUE = (
    _monotone("godunov", "Le Roux 1979, II.2", "upwind", "godunov-nd", "upwind-nd", "dcu"),
    _monotone("engquist-osher", "Gruais 2023, 1.5", "flux-splitting"),
    _monotone("rusanov", "Le Roux 1979, III.1"),
    _monotone("lax-friedrichs", "Le Roux 1979, III.1", "lax", "lax-nd"),
    replace(
        _monotone("implicit-godunov", "Le Roux 1979, II.2, by backward Euler"), stability="none", cfl=math.inf
    ),
)

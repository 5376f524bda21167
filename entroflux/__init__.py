"""Entropy solutions of conservation laws on any mesh, with Laplace, heat and waves beside them.

>>> import entroflux as ef
>>> mesh = ef.interval(200, (0, 1))
>>> law = ef.ConservationLaw(mesh, flux=lambda u: u**2 / 2, initial=0, boundary={"left": 1})
>>> sol = ef.solve(law, t_end=1)
"""

import importlib as _importlib
import typing as _typing

from ._core.errors import InputError, MeshError, SolverError
from ._mesh.files.read import read_mesh
from ._mesh.generators import box, interval, rectangle
from ._mesh.mesh import Mesh
from ._problems.conditions import Dirichlet, Influx, Neumann, Open, Robin, Wall
from ._problems.elliptic import Heat, Poisson, Wave
from ._problems.friedrichs import FriedrichsSystem, Prescribed
from ._problems.laws import ConservationLaw, Transport
from ._problems.point_sources import PointSource
from ._problems.read_series import read_series
from ._problems.series import TimeSeries
from ._problems.strings import Cable, End, NonlinearWave
from ._problems.velocity import FaceFlux, StreamFunction
from ._results.load import load
from ._results.solution import Solution
from ._solve.catalogue import schemes
from ._solve.solve import solve

__version__ = "0.1.0"
__all__ = [
    "Cable",
    "ConservationLaw",
    "Dirichlet",
    "End",
    "FaceFlux",
    "FriedrichsSystem",
    "Heat",
    "Influx",
    "InputError",
    "Mesh",
    "MeshError",
    "Neumann",
    "NonlinearWave",
    "Open",
    "PointSource",
    "Poisson",
    "Prescribed",
    "Robin",
    "Solution",
    "SolverError",
    "StreamFunction",
    "TimeSeries",
    "Transport",
    "Wall",
    "Wave",
    "box",
    "interval",
    "load",
    "read_mesh",
    "read_series",
    "rectangle",
    "schemes",
    "solve",
]
_ON_FIRST_USE = ("analysis", "exact", "fluxes", "terms")

if _typing.TYPE_CHECKING:
    from . import analysis as analysis
    from . import exact as exact
    from . import fluxes as fluxes
    from . import terms as terms
else:

    def __getattr__(name):
        if name in _ON_FIRST_USE:
            return _importlib.import_module(f"{__name__}.{name}")
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return sorted([*__all__, *_ON_FIRST_USE, "__version__"])

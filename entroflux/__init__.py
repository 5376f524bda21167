"""Entropy solutions of conservation laws on any mesh."""

import importlib
from typing import Any

_HOMES = {
    "_core.errors": "InputError MeshError SolverError",
    "_mesh.mesh": "Mesh",
    "_mesh.generators": "interval rectangle box",
    "_mesh.files.read": "read_mesh",
    "_problems.conditions": "Dirichlet Open Influx Wall Neumann Robin",
    "_problems.velocity": "FaceFlux StreamFunction",
    "_problems.laws": "ConservationLaw Transport",
    "_problems.elliptic": "Poisson Heat Wave",
    "_problems.systems": "NonlinearWave Cable FriedrichsSystem End Prescribed",
    "_results.solution": "Solution",
    "_results.load": "load",
    "_solve.solve": "solve",
    "_solve.catalogue": "schemes",
}


def __getattr__(name: str) -> Any:
    if name in ("exact", "fluxes", "analysis", "terms"):
        return importlib.import_module(f"{__name__}.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(name)

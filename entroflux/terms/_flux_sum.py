"""The flux terms of one equation as one flux, so that their sum has its own exact Riemann solver.

Through a face of area A and normal n, the terms i together carry

    sum_i w_i A n . f_i(u),    with f_i = v_i g_i(u) for a term that has a velocity v_i.

The weight w_i is the term's factor, which may differ between interior and exterior faces. Where it can
be done, the sum is one function of u. Otherwise the components of all fluxes are put in a row, and
`FaceWeights` gives each face a weight for each component.
"""

import copy
import inspect
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Function, InputError, components
from .._mesh.mesh import Mesh
from .._problems.problem import Problem
from .._problems.velocity import FaceFlux, Velocity
from .._volumes.geometry.flow import FaceFlow
from ._change_detection import DataSnapshot
from ._fipy_internals import Role
from ._freeze import freeze
from ._translate import Translator

ROUND_OFF = 1e-12  # factors and data that differ by less than this share are equal, as 0.1 + 0.2 and 0.3
SAMPLE_TIME = 0.381966  # at which a velocity is first looked at: irrational, so no special time of the data


@dataclass
class WeightedFlux:
    """A flux, its weights on `interior` and on `exterior` faces, and how many boundary terms have it."""

    flux: Any
    velocity: Any
    interior: float = 0.0
    exterior: float = 0.0
    boundary_terms: int = 0


def collect_fluxes(terms: list[Any], sign: float) -> list[WeightedFlux]:
    """Return each distinct flux of `terms`, weighted by `sign` times the sum of its terms' factors.

    Interior terms come first in `terms`. If there are no boundary terms, they cover the exterior faces too.
    """
    has_boundary_term = terms[-1]._role is Role.BOUNDARY_FLUX
    fluxes: list[WeightedFlux] = []
    for term in terms:
        on_boundary = term._role is Role.BOUNDARY_FLUX
        same_flux = [f for f in fluxes if DataSnapshot(f.flux) == DataSnapshot(term.flux)]
        matches = [f for f in same_flux if DataSnapshot(f.velocity) == DataSnapshot(term.velocity)]
        if not matches and on_boundary and term.velocity is None:
            matches = same_flux  # the boundary term takes the velocity of the interior ones
        if not matches:
            matches = [WeightedFlux(term.flux, term.velocity)]
            fluxes += matches
        weight = sign * float(term._scale)
        for match in matches:
            match.interior += 0.0 if on_boundary else weight
            match.exterior += weight if on_boundary or not has_boundary_term else 0.0
            match.boundary_terms += on_boundary
    for flux in fluxes:
        if flux.boundary_terms > 1 and flux.interior and not np.isclose(flux.interior, flux.exterior):
            raise InputError(
                f"{flux.boundary_terms} BoundaryEntropyTerms have the same flux, and each covers the whole "
                "boundary. Give all the conditions to one of them, as a dict or a list of pairs."
            )
    return fluxes


def sum_fluxes(weighted: list[WeightedFlux], translator: Translator) -> tuple[Any, Velocity | None]:
    """Return the flux and the velocity of the law whose flux is the sum of `weighted`."""
    mesh = translator.mesh
    fluxes = [freeze(f.flux) for f in weighted]
    velocities = [translator.velocity(f.velocity) for f in weighted]
    velocities = [None if v is None else Velocity(v, mesh) for v in velocities]
    sizes = [mesh.dim if v is None else 1 for v in velocities]
    weights = [f.interior for f in weighted]
    same_on_all_faces = all(math.isclose(f.interior, f.exterior, rel_tol=ROUND_OFF) for f in weighted)
    single = same_on_all_faces and len(weighted) == 1
    if single and math.isclose(weights[0], 1, rel_tol=ROUND_OFF):
        return fluxes[0], velocities[0]
    if single and isinstance(fluxes[0], Mapping):  # regions that share a function must still share one
        scaled = {id(f): _CombinedFlux([f], sizes, mesh.dim, weights) for f in fluxes[0].values()}
        return {region: scaled[id(f)] for region, f in fluxes[0].items()}, velocities[0]
    if any(isinstance(flux, Mapping) for flux in fluxes):
        raise InputError(
            "A flux by region cannot be added to another flux. Write the sum as one dict, and give that "
            "to both GodunovTerm and BoundaryEntropyTerm."
        )
    if single or (same_on_all_faces and not any(velocities)):
        return _CombinedFlux(fluxes, sizes, mesh.dim, weights), velocities[0]
    return _CombinedFlux(fluxes, sizes, mesh.dim, None), FaceWeights(mesh, weighted, velocities)


class _CombinedFlux:
    """The sum of `fluxes` with `weights`; without weights, all their components in a row.

    `sizes` are the numbers of components of the fluxes. The object passes for a user's function: its
    signature names the arguments that the fluxes need, and `domain` is the range that their tables share.
    """

    def __init__(self, fluxes: list[Any], sizes: list[int], dim: int, weights: list[float] | None) -> None:
        self._functions = [_as_function(flux, dim) for flux in fluxes]
        self._sizes, self._weights = sizes, weights
        needs = sorted(frozenset().union(*(function.needs for function in self._functions)) - {"u"})
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in ("u", *needs)])
        domains = [function.domain for function in self._functions if function.domain]
        self.domain = (max(d[0] for d in domains), min(d[1] for d in domains)) if domains else None

    def __call__(self, u: Any, **place_and_time: Any) -> Any:
        rows = []
        for function, size in zip(self._functions, self._sizes, strict=True):
            value = function.call_with({"u": copy.copy(u), **place_and_time})  # a flux may write to its u
            if isinstance(value, np.ndarray) and value.dtype == object:  # an array of tracers
                value = tuple(value.flat)
            rows.append(components(value, size, u.size if isinstance(u, np.ndarray) else -1, "flux"))
        if self._weights is None:
            return tuple(value for row in rows for value in row)
        scaled = [[weight * value for value in row] for weight, row in zip(self._weights, rows, strict=True)]
        total = [sum(column[1:], column[0]) for column in zip(*scaled, strict=True)]
        return tuple(total) if len(total) > 1 else total[0]


def _as_function(flux: Any, dim: int) -> Function:
    """Return a flux, given as one function or as one for each component, as a `Function`."""
    if isinstance(flux, tuple | list):
        return Function.stacked([_as_function(component, dim) for component in flux])
    return Function(flux, "flux", dim, "uxyzt", state_first=True)


class FaceWeights(Velocity):
    """A velocity in a wider sense: each face has a weight for each component of a `_CombinedFlux`."""

    def __init__(self, mesh: Mesh, fluxes: list[WeightedFlux], velocities: list[Velocity | None]) -> None:
        faces = np.arange(len(mesh.face_areas))
        self._weights = [np.where(mesh.face_cells[:, 1] < 0, f.exterior, f.interior)[:, None] for f in fluxes]
        self._flows = [FaceFlow(Problem(mesh), v, faces, (SAMPLE_TIME,)) if v else None for v in velocities]
        super().__init__(FaceFlux(mesh.face_areas), mesh)  # which calls `flow`
        self.needs = self.needs.union(*(v.needs for v in velocities if v))
        self.flux_components = self.flow(0.0).shape[1]

    def functions(self) -> Iterator[Function]:
        return (function for flow in self._flows if flow for function in flow.velocity.functions())

    def flow(self, t: float) -> Floats:
        """Return the array (faces, components) of w A v . n for a flux with a velocity, else of w A n."""
        area_normals = self.mesh.face_normals * self.mesh.face_areas[:, None]
        flows = [flow.at(t)[:, None] if flow else area_normals for flow in self._flows]
        return np.hstack([weight * flow for weight, flow in zip(self._weights, flows, strict=True)])

"""The flux terms of one equation as one flux, so that their sum has its own exact Riemann solver."""

import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core.errors import InputError
from .._core.functions import Function, components
from .._core.types import Floats
from .._mesh.mesh import Mesh
from .._problems.problem import Problem
from .._problems.velocity import FaceFlux, Velocity
from .._volumes.geometry.flow import FaceFlow
from ._data import Translator
from ._numbers import with_numbers
from ._watch import Snapshot


@dataclass
class Part:
    """A flux, and its factors on interior and on exterior faces."""

    flux: Any
    velocity: Any
    inside: float = 0.0
    outside: float = 0.0
    boundary_terms: int = 0


def gather(interior: list[Any], exterior: list[Any], sign: float) -> list[Part]:
    """A part for each distinct flux of the terms. Without boundary terms, they cover all faces."""
    parts: list[Part] = []
    for k, term in enumerate([*interior, *exterior]):
        inner, flux, velocity = k < len(interior), Snapshot(term.flux), Snapshot(term.velocity)
        alike = [p for p in parts if Snapshot(p.flux) == flux]
        same = [p for p in alike if Snapshot(p.velocity) == velocity]
        if not (inner or same) and term.velocity is None:
            same = alike
        if not same:
            same = [Part(term.flux, term.velocity)]
            parts += same
        for part in same:
            part.inside += sign * float(term._scale) * inner
            part.outside += sign * float(term._scale) * (not inner or not exterior)
            part.boundary_terms += not inner
    for part in parts:
        if part.boundary_terms > 1 and part.inside and not np.isclose(part.inside, part.outside):
            raise InputError(
                f"{part.boundary_terms} BoundaryEntropyTerms have the same flux, and each covers the whole "
                "boundary. Give all the conditions to one of them, as a dict or a list of pairs."
            )
    return parts


def join(parts: list[Part], translator: Translator) -> tuple[Any, Any]:
    """The flux and the velocity of the sum of `parts`. The velocity may be `Flows`."""
    mesh = translator.mesh
    fluxes = [with_numbers(part.flux) for part in parts]
    velocities = [translator.velocity(part.velocity) for part in parts]
    sizes = [mesh.dim if velocity is None else 1 for velocity in velocities]
    even = all(part.inside == part.outside for part in parts)
    if even and len(parts) == 1 and parts[0].inside == 1:
        return fluxes[0], velocities[0]
    if even and len(parts) == 1 and isinstance(fluxes[0], Mapping):
        scaled = {id(f): _Combined([f], sizes, mesh.dim, [parts[0].inside]) for f in fluxes[0].values()}
        return {name: scaled[id(f)] for name, f in fluxes[0].items()}, velocities[0]
    if any(isinstance(flux, Mapping) for flux in fluxes):
        raise InputError(
            "A flux by region cannot be added to another flux. Write the sum as one dict, and give that "
            "to both GodunovTerm and BoundaryEntropyTerm."
        )
    if even and (len(parts) == 1 or all(velocity is None for velocity in velocities)):
        return _Combined(fluxes, sizes, mesh.dim, [part.inside for part in parts]), velocities[0]
    return _Combined(fluxes, sizes, mesh.dim), Flows(mesh, parts, velocities)


class _Combined:
    """The sum of `fluxes` with `weights`; without weights, all their components in a row."""

    def __init__(
        self, fluxes: list[Any], sizes: list[int], dim: int, weights: list[float] | None = None
    ) -> None:
        self._functions, self._sizes, self._weights = (
            [_function(flux, dim) for flux in fluxes],
            sizes,
            weights,
        )
        needs = sorted(frozenset().union(*(function.needs for function in self._functions)) - {"u"})
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        self.__signature__ = inspect.Signature([inspect.Parameter(name, kind) for name in ("u", *needs)])
        tables = [f.domain for f in fluxes if isinstance(getattr(f, "domain", None), tuple)]
        self.domain = (max(d[0] for d in tables), min(d[1] for d in tables)) if tables else None

    def __call__(self, u: Any, **place: Any) -> Any:
        rows = []
        for function, size in zip(self._functions, self._sizes, strict=True):
            value = function._apply(function.function, {"u": u.copy() if hasattr(u, "copy") else u, **place})
            if isinstance(value, np.ndarray) and value.dtype == object:  # of tracers
                value = tuple(value.flat)
            rows.append(components(value, size, getattr(u, "size", -1), "flux"))
        if self._weights is None:
            return tuple(value for row in rows for value in row)
        scaled = [[weight * value for value in row] for weight, row in zip(self._weights, rows, strict=True)]
        total = [sum(column[1:], column[0]) for column in zip(*scaled, strict=True)]
        return tuple(total) if len(total) > 1 else total[0]


def _function(flux: Any, dim: int) -> Function:
    if isinstance(flux, tuple | list):
        return Function.stacked([_function(part, dim) for part in flux])
    return Function(flux, "flux", dim, "uxyzt", state_first=True)


class Flows(Velocity):
    """For each face, a factor for each of the `size` components of the parts' fluxes."""

    def __init__(self, mesh: Mesh, parts: list[Part], velocities: list[Any]) -> None:
        faces = np.arange(len(mesh.face_areas))
        self._factors = [np.where(mesh.face_cells[:, 1] < 0, p.outside, p.inside)[:, None] for p in parts]
        self._flows = [
            v if v is None else FaceFlow(Problem(mesh), Velocity(v, mesh), faces, (0.381966,))
            for v in velocities
        ]
        super().__init__(FaceFlux(mesh.face_areas), mesh)
        self.needs = self.needs.union(*(flow.velocity.needs for flow in self._flows if flow))
        self.flux_components = self.flow(0.0).shape[1]

    def flow(self, t: float) -> Floats:
        areas = self.mesh.face_normals * self.mesh.face_areas[:, None]
        flows = [flow.at(t)[:, None] if flow else areas for flow in self._flows]
        return np.hstack([factor * flow for factor, flow in zip(self._factors, flows, strict=True)])

"""One boundary for all the terms of an equation, from what they name and from the variable's constraints."""

from typing import Any

import numpy as np

from .._core.errors import InputError, format_point
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .._problems.boundary import UNNAMED, ParsedPatch, Patch
from .._problems.conditions import Dirichlet, Influx, Neumann, Open, Robin, Wall
from ._data import disjoint
from ._law import Reading, Role
from ._watch import Snapshot


class Conditions:
    """`named` holds the terms' patches, and `held` the constraints on the other faces."""

    def __init__(self, reading: Reading) -> None:
        self.reading, self.mesh = reading, reading.mesh
        self.named: list[Patch] = []
        for term in reading.exterior + reading.diffusions:
            weight = abs(float(term._scale)) if term._role is Role.EXTERIOR else 1.0
            for patch in reading.translator.boundary(term.boundary):
                scaled = isinstance(patch.condition, Influx) and weight != 1
                self._add(_influx(self.mesh, [patch], patch.faces, weight) if scaled else patch)
        held = reading.translator.constraints(reading.var)
        for constraint in () if reading.on_faces else held:  # FiPy's own terms heed them anyway
            self._check_heeded(constraint)
        self.held = disjoint(held + self.named)[: -len(self.named) or None]
        self.sloped = any(map(_is_sloped, self.held))

    def for_flux(self) -> list[Patch]:
        """The boundary without diffusion: open where a condition is on the diffusive flux."""

        def opened(patch: Patch) -> Patch:
            return (
                Patch(patch.name, patch.faces, Open())
                if isinstance(patch.condition, Neumann | Robin)
                else patch
            )

        named = map(opened, self.named) if self.reading.diffusions else self.named
        return self._covering([*map(opened, self.held), *named])

    def for_diffusion(self, k: Floats) -> list[Patch]:
        """The boundary with the diffusivity k, by face, which turns a gradient into a flux."""
        held = [
            Patch(p.name, p.faces, Neumann(k * p.condition.g)) if isinstance(p.condition, Neumann) else p
            for p in self.held
        ]
        return self._covering(held + self.named)

    def _covering(self, found: list[Patch]) -> list[Patch]:
        rest = Patch(UNNAMED, self.mesh.exterior_faces, Open() if self.reading.exterior else Wall())
        return disjoint([rest, *found])

    def _add(self, patch: Patch) -> None:
        """Influxes add up. Other conditions must agree."""
        sums = []
        for other in self.named:
            shared = np.intersect1d(other.faces, patch.faces)
            if len(shared) and isinstance(other.condition, Influx) and isinstance(patch.condition, Influx):
                sums.append(_influx(self.mesh, [other, patch], shared))
            elif len(shared) and not self._agree(other, patch, shared):
                raise InputError(
                    f"Two terms put different conditions on {patch.name!r}: {other.condition!r:.60} and "
                    f"{patch.condition!r:.60}. The terms of an equation share their boundary; name it once."
                )
        self.named = disjoint([*self.named, patch, *sums])

    def _agree(self, a: Patch, b: Patch, faces: Indices) -> bool:
        if Snapshot(a.condition) == Snapshot(b.condition):
            return True
        if not (isinstance(a.condition, Dirichlet) and isinstance(b.condition, Dirichlet)):
            return False
        data = _datum(self.mesh, a), _datum(self.mesh, b)
        first, second = (g.on_faces(faces) for g in data)
        return not any("t" in g.needs for g in data) and np.allclose(first, second, rtol=1e-12, atol=1e-14)

    def _check_heeded(self, constraint: Patch) -> None:
        where = format_point(self.mesh.face_centers[constraint.faces[0]])
        if _is_sloped(constraint) and not self.reading.diffusions:
            raise InputError(
                f"The variable's gradient is constrained at {where}, but without diffusion only a zero "
                "gradient (free outflow) can act. Constrain its value instead."
            )
        level = isinstance(constraint.condition, Neumann) and not _is_sloped(constraint)
        for patch in self.named:
            shared = np.intersect1d(constraint.faces, patch.faces)
            idle = level and isinstance(patch.condition, Open | Wall)
            if len(shared) and not (idle or self._agree(constraint, patch, shared)):
                raise InputError(
                    f"The variable is constrained at {format_point(self.mesh.face_centers[shared[0]])}, where a "
                    f"term has another condition, {patch.condition!r:.60} on {patch.name!r}. Give only one."
                )


def _datum(mesh: Mesh, patch: Patch) -> Any:
    return ParsedPatch(patch, mesh).g


def _is_sloped(constraint: Patch) -> bool:
    return isinstance(constraint.condition, Neumann) and bool(constraint.condition.g[constraint.faces].any())


def _influx(mesh: Mesh, parts: list[Any], faces: Indices, weight: float = 1.0) -> Patch:
    """`weight` times the sum of the influxes of the patches `parts`, on `faces`."""
    data, centers = [_datum(mesh, p) for p in parts], mesh.face_centers[faces]

    def total(t: float) -> Floats:
        return weight * np.sum([g.on_faces(faces, t) for g in data], axis=0)

    if not any("t" in g.needs for g in data):
        return Patch(parts[0].name, faces, Influx(np.bincount(faces, total(0.0), len(mesh.face_areas))))
    position = {point.tobytes(): k for k, point in enumerate(centers)}

    def at_centers(t: float, x: Floats, y: Any = None, z: Any = None) -> Floats:
        return total(t)[[position[point.tobytes()] for point in np.column_stack([x, y, z][: mesh.dim])]]

    return Patch(parts[0].name, faces, Influx(at_centers))

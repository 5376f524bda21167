"""The matrix of a `ConsistentDiffusionTerm`."""

from typing import Any

import numpy as np
from fipy import CellVariable, FaceVariable, Variable
from scipy.sparse import diags_array

from .._core.errors import InputError
from .._core.functions import finite
from .._core.types import Floats, Indices
from .._problems.boundary import Patch
from .._problems.conditions import Influx, Neumann
from .._problems.data import Data
from .._problems.laws import Law
from .._volumes.scalar.diffusion.operator import Diffusion
from ._boundary import Conditions
from ._data import Translator, plain
from ._law import Reading
from ._watch import Snapshot


def on_fipy_faces(coeff: Any, var: CellVariable) -> Any:
    """The coefficient as FiPy's `DiffusionTerm` takes it; a function at t = 0 and the present values."""
    if isinstance(coeff, Variable):
        return coeff
    translator = Translator(var.mesh)
    mesh, owner = translator.mesh, translator.mesh.face_cells[:, 0]
    k = np.zeros(var.mesh.numberOfFaces)
    k[translator.ids] = Data(plain(coeff), mesh, "diffusion", "uxyzt").at(
        mesh.face_centers, owner, 0.0, plain(var)[owner]
    )
    return FaceVariable(mesh=var.mesh, value=k)


class _ByFace(Diffusion):
    """Diffusion with one coefficient for each face."""

    def __init__(self, problem: Law, k: Floats) -> None:
        super().__init__(problem)
        self._by_face = k

    def _value(self, points: Floats, cells: Indices, t: float, u: Floats | None) -> Floats:
        return self._by_face


class Spreading:
    """One term's div(k grad u). Either `k` is a datum of a law, or it is None and `by_face` holds k."""

    def __init__(self, reading: Reading, conditions: Conditions, coeff: Any) -> None:
        self.reading, self.conditions, mesh = reading, conditions, reading.mesh
        if isinstance(coeff, CellVariable) and Snapshot(coeff).follows([reading.var]):
            coeff = coeff.arithmeticFaceValue  # a harmonic mean would stop a front where k(u) = 0
        self.k: Any = None
        if isinstance(coeff, FaceVariable):
            self.by_face = finite(reading.translator.on_faces(coeff), mesh.face_centers, "diffusion")
            if self.by_face.min() < -1e-6 * self.by_face.max():
                raise InputError(f"The diffusion is {self.by_face.min():.6g}. It must be positive or zero.")
            self.by_face = np.abs(self.by_face)
        else:
            self.k = plain(coeff)
            self._data = Data(self.k, mesh, "diffusion", "uxyzt")
        # Whether the flux through a face with a constrained gradient changes as the run goes.
        self.drifts = self.k is not None and conditions.sloped and bool(self._data.needs & {"u", "t"})
        self.vanishes = self.k is not None and self._data.is_zero
        self._operator: Diffusion | None = None
        self._matrix: tuple[Floats, Any] | None = None

    def patches(self, u: Floats, t: float) -> list[Patch]:
        mesh, owner = self.reading.mesh, self.reading.mesh.face_cells[:, 0]
        k = self.by_face if self.k is None else self._data.at(mesh.face_centers, owner, t, u[owner])
        return self.conditions.for_diffusion(k)

    def system(self, u: Floats, t: float) -> tuple[Any, Floats]:
        """(A, b) such that A u - b is what leaves each cell, with k taken at the state u."""
        if self._operator is None or self.drifts:
            self._operator = self._build(u, t)
        diffusion = self._operator
        edge, drops = diffusion.boundary_values(t), diffusion.differences
        conductance = diffusion.conductance(u, t, edge)
        if self._matrix is None or self._matrix[0] is not conductance:
            self._matrix = conductance, drops.net @ (diags_array(conductance) @ drops.matrix)
        return self._matrix[1], -(drops.net @ diffusion.flux(np.zeros(len(conductance)), conductance, edge))

    @property
    def varies(self) -> bool:
        return self._operator is not None and self._operator.varies

    def _build(self, u: Floats, t: float) -> Diffusion:
        found = self.patches(u, t)
        if not self.reading.fluxes:  # else they carry the influx
            found = [
                Patch(p.name, p.faces, Neumann(p.condition.g)) if isinstance(p.condition, Influx) else p
                for p in found
            ]
        if self.k is None or self.vanishes:
            k = self.by_face if self.k is None else np.zeros(len(self.reading.mesh.face_areas))
            return _ByFace(self.reading.law(u, found, flows=False, diffusion=1.0), k)
        return Diffusion(self.reading.law(u, found, flows=False, diffusion=self.k))

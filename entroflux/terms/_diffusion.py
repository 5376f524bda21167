"""The linear system of a `ConsistentDiffusionTerm`:

    (A u - b)_i = - integral over cell i of div(k grad u),

by the finite volumes' diamond scheme, with k taken at the present state.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from fipy import CellVariable, FaceVariable, Variable
from scipy.sparse import diags_array

from .._core import Floats, Function, InputError, finite
from .._mesh.mesh import Mesh
from .._problems.boundary import Patch
from .._problems.data import Data
from .._time.control import Samples
from .._volumes.geometry.multipoint import needs_multipoint
from .._volumes.scalar.diffusion.operator import BoundaryValues, Diffusion
from ._boundary import SharedBoundary, influx_by_diffusion
from ._change_detection import DataSnapshot
from ._step_data import mean_rule, with_horizon
from ._translate import Translator, as_arrays

_UNDERSHOOT = 1e-6  # the share by which k(u) may dip below zero, as the scheme can overshoot slightly
_WHOLE = 1 - 1e-6  # the share of a step that a part must have for the step not to count as cut


def as_fipy_coefficient(coeff: Any, var: CellVariable) -> Any:
    """Return `coeff` as FiPy's `DiffusionTerm` takes it. A function is taken at t = 0 and the present u."""
    if isinstance(coeff, Variable):
        return coeff
    translator = Translator(var.mesh)
    data = Data(as_arrays(coeff), translator.mesh, "diffusion", "uxyzt")
    k = np.zeros(translator.n_fipy_faces)
    k[translator.fipy_ids] = _at_face_centers(data, as_arrays(var), 0.0)
    return FaceVariable(mesh=var.mesh, value=k)


def _at_face_centers(data: Data, u: Floats, t: float) -> Floats:
    """Evaluate `data` at the centre of each face, with the state of the face's first cell."""
    cells = data.mesh.face_cells[:, 0]
    return data.at(data.mesh.face_centers, cells, t, u[cells])


class DiffusionOperator:
    """The operator div(k grad u) of one term, whose coefficient is `coeff`.

    Attributes
    ----------
    k : the coefficient as `ConservationLaw` takes it; None if it is given by face.
    law : the law with this diffusion alone, once there has been a system.
    vanishes : whether `k` is zero everywhere.
    boundary_varies : whether the flux k du/dn at a constrained gradient changes with u or t.
    """

    def __init__(self, boundary: SharedBoundary, coeff: Any) -> None:
        self.boundary, self.parsed, mesh = boundary, boundary.parsed, boundary.mesh
        if isinstance(coeff, CellVariable) and DataSnapshot(coeff).depends_on(self.parsed.var):
            coeff = coeff.arithmeticFaceValue  # a harmonic mean would stop a front where k(u) = 0
        self.k: Any = None
        self.vanishes = self.boundary_varies = False
        if isinstance(coeff, FaceVariable):
            k = finite(self.parsed.translator.on_faces(coeff), mesh.face_centers, "diffusion")
            if k.min() < -_UNDERSHOOT * k.max():
                raise InputError(f"The diffusion is {k.min():.6g}. It must be positive or zero.")
            self._k_by_face = np.abs(k)
        else:
            self.k = as_arrays(coeff)
            self._data = Data(self.k, mesh, "diffusion", "uxyzt")
            self.vanishes = self._data.is_zero
            self.boundary_varies = boundary.has_gradient and bool(self._data.needs & {"u", "t"})
        self._scheme: Diffusion | None = None
        self._conductance = self._matrix = None  # the matrix is kept while the conductance is

    @property
    def varies(self) -> bool:
        """Tell whether the data of the last system depend on t."""
        return self._scheme is not None and self._scheme.varies

    def functions(self) -> Iterator[Function]:
        """Yield the user's functions that give the coefficient."""
        return iter(()) if self.k is None else self._data.functions()

    def _on_faces(self, u: Floats, t: float) -> Floats:
        """Return k on each face, at the state u."""
        return self._k_by_face if self.k is None else _at_face_centers(self._data, u, t)

    def patches(self, u: Floats, t: float) -> list[Patch]:
        """Return the boundary conditions, with constrained gradients turned into fluxes at the state u."""
        return self.boundary.for_diffusion(self._on_faces(u, t))

    def system(self, u: Floats, t: float, dt: float) -> tuple[Any, Floats]:
        """Return (A, b) such that A u - b is what leaves each cell in a step, with k at the state u."""
        if self._scheme is None or self.boundary_varies:
            self._scheme = self._build_scheme(u, t + dt)
        scheme, differences = self._scheme, self._scheme.differences
        rule = mean_rule(self.law, t, dt) if scheme.varies else None
        boundary_values = _during(scheme, t, dt, rule) if rule else scheme.boundary_values(t + dt)
        conductance: Any
        if rule and not scheme.constant:
            conductance = rule.mean(lambda time: scheme.conductance(u, time, boundary_values), t, dt)
        else:
            conductance = scheme.conductance(u, t + dt, boundary_values)
        if conductance is not self._conductance:
            self._matrix = differences.divergence @ (diags_array(conductance) @ differences.matrix)
            self._conductance = conductance
        flux_at_zero = scheme.flux(np.zeros(len(conductance)), conductance, boundary_values)
        return self._matrix, -(differences.divergence @ flux_at_zero)

    def _build_scheme(self, u: Floats, t: float) -> Diffusion:
        """Set up the diamond scheme for a law that has this diffusion and nothing else."""
        patches = self.patches(u, t)
        if not self.parsed.fluxes:
            patches = list(map(influx_by_diffusion, patches))
        by_face = self._on_faces(u, t) if self.k is None or self.vanishes else None
        k = self.k if by_face is None else _stand_in(self.parsed.mesh, by_face)
        self.law = with_horizon(
            self.parsed.law(u, patches, with_flux=False, diffusion=k), self.parsed.horizon
        )
        return Diffusion(self.law, by_face)


def _stand_in(mesh: Mesh, by_face: Floats) -> Any:
    """Return the diffusion of the law for a k `by_face`. It is not zero, which would rule out `Neumann`.

    Only the multipoint flux reads it, to turn given fluxes into gradients. It gets each cell's mean.
    """
    is_multipoint = mesh.internal.cache.get("needs multipoint", lambda: needs_multipoint(mesh))
    if not (is_multipoint and by_face.any()):
        return 1.0
    face, side = np.nonzero(mesh.face_cells >= 0)
    cells = mesh.face_cells[face, side]
    return np.bincount(cells, by_face[face]) / np.bincount(cells)


def _during(scheme: Diffusion, t: float, dt: float, rule: Samples) -> BoundaryValues:
    """Return the boundary data at the end of a step, but the means of fluxes and of values that it cuts."""
    if scheme.bends_within(t, dt, rule):
        return scheme.mean_values(t, dt, rule)
    values = scheme.at_end_of_step(t, dt, rule)
    if rule.weights.max() > _WHOLE or not scheme.boundary_varies:
        return values

    def pulls(time: float) -> Floats:
        now = scheme.boundary_values(time)
        return np.concatenate([now.offset, np.where(now.alpha > 0, now.ambient, values.ambient)])

    offset, ambient = np.split(rule.mean(pulls, t, dt), [len(values.offset)])
    return values._replace(offset=offset, ambient=ambient)

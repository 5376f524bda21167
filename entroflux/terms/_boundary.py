"""One boundary for all the terms of an equation, from their `boundary=` and the variable's constraints."""

from typing import Any

import numpy as np
from fipy import ImplicitSourceTerm

from .._core import Floats, Indices, InputError, format_point
from .._problems.averaged import Averaged
from .._problems.boundary import UNNAMED, ParsedPatch, Patch
from .._problems.conditions import Influx, Kind, Neumann, Open, Wall, general_form
from ._change_detection import DataSnapshot
from ._fipy_internals import Role
from ._flux_sum import ROUND_OFF
from ._parse import ParsedEquation
from ._translate import disjoint

_ZERO = 1e-14  # boundary values below this are the round-off of a zero, such as sin(pi)


class SharedBoundary:
    """The boundary conditions of one variable in one equation. Conditions that conflict are refused.

    Attributes
    ----------
    from_terms : the patches that the terms' `boundary=` name.
    from_constraints : the variable's constraints on the other faces. A `Neumann` there holds du/dn.
    has_gradient : whether any of those constraints sets a gradient other than zero.
    """

    def __init__(self, parsed: ParsedEquation) -> None:
        self.parsed, self.mesh = parsed, parsed.mesh
        self.from_terms: list[Patch] = []
        for term in parsed.boundary_fluxes + parsed.diffusions:
            weight = abs(float(term._scale)) if term._role is Role.BOUNDARY_FLUX else 1.0
            for patch in parsed.translator.boundary(term.boundary):
                is_scaled = _is_influx(patch) and weight != 1
                self._add(self._total_influx([patch], patch.faces, weight) if is_scaled else patch)
        constraints = parsed.translator.constraints(parsed.var)
        if all(type(term) is ImplicitSourceTerm for term in parsed.foreign):  # else FiPy's terms use them
            for constraint in constraints:
                self._check_constraint(constraint)
        merged = disjoint(constraints + self.from_terms)
        self.from_constraints = merged[: len(merged) - len(self.from_terms)]
        self.has_gradient = any(map(_sets_gradient, self.from_constraints))

    def for_flux(self) -> list[Patch]:
        """Return the boundary of the law without diffusion: open where the diffusive flux is prescribed."""
        # In an equation without diffusion, a term's condition on the diffusive flux is left to be refused.
        from_terms = map(_opened, self.from_terms) if self.parsed.diffusions else self.from_terms
        return self._completed([*map(_opened, self.from_constraints), *from_terms])

    def for_diffusion(self, k: Floats) -> list[Patch]:
        """Return the boundary of the law with diffusion k, by face, which turns a gradient into a flux."""
        found = []
        for patch in self.from_constraints:
            kind, g, _ = general_form(patch.condition)
            found.append(patch._replace(condition=Neumann(k * g)) if kind is Kind.DIFFUSIVE_FLUX else patch)
        return self._completed(found + self.from_terms)

    def _completed(self, found: list[Patch]) -> list[Patch]:
        """Add a patch for the remaining faces: open if there is a boundary term, else a wall."""
        default = Open() if self.parsed.boundary_fluxes else Wall()
        return disjoint([Patch(UNNAMED, self.mesh.exterior_faces, default), *found])

    def _add(self, patch: Patch) -> None:
        """Add a term's patch. On faces that it shares, influxes add up and other conditions must agree."""
        sums = []
        for other in self.from_terms:
            shared = np.intersect1d(other.faces, patch.faces)
            if len(shared) and _is_influx(other) and _is_influx(patch):
                sums.append(self._total_influx([other, patch], shared))
            elif len(shared) and not self._agree(other, patch, shared):
                raise InputError(
                    f"Two terms put different conditions on {patch.name!r}: {other.condition!r:.60} and "
                    f"{patch.condition!r:.60}. The terms of an equation share their boundary; name it once."
                )
        self.from_terms = disjoint([*self.from_terms, patch, *sums])

    def _agree(self, a: Patch, b: Patch, faces: Indices) -> bool:
        """Tell whether two patches have the same condition, or else the same fixed values on `faces`."""
        if DataSnapshot(a.condition) == DataSnapshot(b.condition):
            return True
        if any(general_form(patch.condition).kind is not Kind.VALUE for patch in (a, b)):
            return False
        data = self._data([a, b])
        first, second = (g.on_faces(faces) for g in data)
        return not any("t" in g.needs for g in data) and np.allclose(first, second, ROUND_OFF, _ZERO)

    def _data(self, patches: list[Patch]) -> list[Any]:
        """Return the datum g of each patch's condition, as `Data`."""
        return [ParsedPatch(patch, self.mesh).g for patch in patches]

    def _check_constraint(self, constraint: Patch) -> None:
        """Refuse a constraint that could not act: a gradient without diffusion, or one that is overruled."""
        faces, centers = constraint.faces, self.mesh.face_centers
        if _sets_gradient(constraint) and not self.parsed.diffusions:
            raise InputError(
                f"The variable's gradient is constrained at {format_point(centers[faces[0]])}, but without "
                "diffusion only a zero gradient (free outflow) can act. Constrain its value instead."
            )
        on_gradient = general_form(constraint.condition).kind is Kind.DIFFUSIVE_FLUX
        for patch in self.from_terms:
            kind, g, _ = general_form(patch.condition)
            is_open_or_wall = kind in (Kind.OPEN, Kind.TOTAL_FLUX) and g is None
            if is_open_or_wall and on_gradient and not _sets_gradient(constraint):
                continue  # both say that nothing diffuses through
            shared = np.intersect1d(faces, patch.faces)
            if len(shared) and not self._agree(constraint, patch, shared):
                raise InputError(
                    f"The variable is constrained at {format_point(centers[shared[0]])}, where a term has "
                    f"another condition, {patch.condition!r:.60} on {patch.name!r}. Give only one."
                )

    def _total_influx(self, patches: list[Patch], faces: Indices, weight: float = 1.0) -> Patch:
        """Return the patch on `faces` whose influx is `weight` times the sum of those of `patches`."""
        mesh, data = self.mesh, self._data(patches)
        means = [Averaged(g, self.parsed.horizon.t_end, faces=faces) for g in data]

        def total(t: float) -> Floats:
            values = weight * np.sum([g.everywhere(t) for g in means], axis=0)
            return np.bincount(faces, values, len(mesh.face_areas)).astype(float)

        return Patch(
            patches[0].name, faces, Influx(total if any("t" in g.needs for g in data) else total(0.0))
        )


def influx_by_diffusion(patch: Patch) -> Patch:
    """Return `patch` with any influx as a diffusive flux, for an equation with no flux term to carry it."""
    return patch._replace(condition=Neumann(general_form(patch.condition).g)) if _is_influx(patch) else patch


def _is_influx(patch: Patch) -> bool:
    """Tell whether `patch` prescribes the total flux by a datum, which a wall does not."""
    kind, g, _ = general_form(patch.condition)
    return kind is Kind.TOTAL_FLUX and g is not None


def _opened(patch: Patch) -> Patch:
    """Return `patch`, made open if it prescribes the diffusive flux."""
    is_diffusive = general_form(patch.condition).kind is Kind.DIFFUSIVE_FLUX
    return patch._replace(condition=Open()) if is_diffusive else patch


def _sets_gradient(constraint: Patch) -> bool:
    """Tell whether a constraint sets du/dn to anything but zero."""
    kind, g, _ = general_form(constraint.condition)
    return kind is Kind.DIFFUSIVE_FLUX and bool(g[constraint.faces].any())

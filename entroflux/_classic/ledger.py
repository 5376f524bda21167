"""The accounts of a run on a grid: mass, boundary fluxes, total variation and entropy."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core.types import Array, Floats
from .._problems.conditions import boundary_groups
from .faces import Axis
from .lattice import Lattice
from .updates import Update


class Ledger:
    """Sums over the steps. Arrays are laid out like the lattice."""

    def __init__(self, lattice: Lattice, u: Floats, entropy: bool) -> None:
        self._lattice, self._initial = lattice, u
        self._volumes = lattice.mesh.cell_volumes[lattice.cells]
        self._outflow, self._source = np.zeros(len(lattice.mesh.face_areas)), 0.0
        self._entropy = np.zeros((15 * entropy, *u.shape))

    def add_step(self, fluxes: list[Floats], added: Any) -> None:
        lattice = self._lattice
        for ends, flux, h in zip(lattice.ends, fluxes, lattice.spacing, strict=True):
            if ends is not None:
                self._outflow[ends] += h * lattice.mesh.face_areas[ends] * np.array([-flux[0], flux[-1]])
        self._source += float(np.sum(self._volumes * added))

    def add_entropy(self, old: Floats, new: Floats, axes: list[Axis], update: Update, bounds: Any) -> None:
        for total, k in zip(self._entropy, np.linspace(*bounds, len(self._entropy) + 2)[1:-1], strict=True):
            above, below = (
                update(
                    cut(old, k),
                    [replace(a, data=cut(a.data, k), next_data=cut(a.next_data, k)) for a in axes],
                )[0]
                for cut in (np.maximum, np.minimum)
            )
            total += np.abs(new - k) - (above - below)

    def fields(self) -> dict[str, Floats]:
        if not len(self._entropy):
            return {}
        return {"entropy_residual": self._lattice.flat(self._entropy.max(axis=0, initial=0))}

    def entries(self, u: Floats) -> dict[str, Any]:
        mesh = self._lattice.mesh
        initial, final = np.sum(self._volumes * self._initial), np.sum(self._volumes * u)
        inside = mesh.face_cells[:, 1] >= 0

        def variation(v: Floats) -> float:
            return (
                mesh.face_areas[inside]
                @ np.abs(np.diff(self._lattice.flat(v)[mesh.face_cells[inside]]))[:, 0]
            )

        defect = final - initial - self._source + self._outflow.sum()
        more = {name: mesh.cell_volumes @ v for name, v in self.fields().items()}
        return {
            "range": (u.min(), u.max()),
            "mass": {"initial": initial, "final": final, "source": self._source, "defect": defect},
            "boundary_flux": {name: self._outflow[f].sum() for name, f in boundary_groups(mesh).items()},
            "total_variation": {"initial": variation(self._initial), "final": variation(u)},
            **more,
        }

    def state(self) -> dict[str, Array]:
        return {"outflow": self._outflow, "source": np.array(self._source), "entropy": self._entropy}

    def restore(self, state: dict[str, Array]) -> None:
        self._outflow, self._entropy = np.array(state["outflow"]), np.array(state["entropy"])
        self._source = float(state["source"])

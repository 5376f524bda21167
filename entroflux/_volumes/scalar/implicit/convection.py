"""The first-order Godunov flux through every face, with its derivatives."""

from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ...._core import Floats
from ...._mesh.mesh import Mesh
from ...geometry.quadrature import net_outflow
from ..operator import SpatialOperator


class Linearised(NamedTuple):
    """By face of the mesh: the flux out of the owner, and its derivatives in the two cells' values."""

    flux: Floats
    by_owner: Floats
    by_neighbour: Floats  # 0 on the boundary

    def residual(self, mesh: Mesh) -> Floats:
        """Return what leaves each cell."""
        return net_outflow(mesh, self.flux, self.flux)

    def jacobian(self, mesh: Mesh, diagonal: Floats | float = 0.0) -> Any:
        """Return the sparse derivative of `residual`, plus a diagonal."""
        (owner, neighbour), n = mesh.face_cells.T, mesh.n_cells
        diagonal = diagonal + net_outflow(mesh, self.by_owner, self.by_neighbour)
        a, b = np.flatnonzero((neighbour >= 0) & (self.by_owner != 0)), np.flatnonzero(self.by_neighbour)
        cells = np.arange(n, dtype=np.int32)
        rows, columns = (
            np.concatenate([cells, neighbour[a], owner[b]]),
            np.concatenate([cells, owner[a], neighbour[b]]),
        )
        values = np.concatenate([diagonal, -self.by_owner[a], self.by_neighbour[b]])
        return csr_array((values, (rows, columns)), (n, n))


class Convection:
    """The flux of an `operator` that has been prepared. Cells and faces are in the mesh's order."""

    def __init__(self, operator: SpatialOperator) -> None:
        self.operator, layout = operator, operator.layout
        self.listed = np.unique(layout.faces, return_index=True)[1]  # where the layout has each face
        self._left, self._right = (layout.cells[side] for side in (layout.blocks.left, layout.blocks.right))

    def __call__(
        self, u: Floats, data: Floats, influx: Floats | None, factor: Floats | float = 0.0
    ) -> Linearised:
        """Return the flux at u with its derivatives.

        The ghost state is `factor` times the state inside plus `data`, or that inside where `data` is NaN.
        These and `influx` are by face of `operator.boundary`, as its `during` gives them.
        """
        operator, flux, outer = self.operator, self.operator.flux, self.operator.layout.blocks.outer
        left, right = u[self._left], u[self._right]
        factor = np.where(np.isnan(data), 1.0, factor)
        right[outer] = factor * left[outer] + np.nan_to_num(data)
        across = flux.godunov(left, right)
        slopes = []
        for state, sign in ((left, 1), (right, -1)):
            # The flux depends on a state if it is F of that state, and its wave runs to the face.
            slope = flux.slope(state)
            taken = np.abs(across - flux.value(state)) <= 1e-14 * (np.abs(across) + np.abs(slope * state))
            slopes.append(slope * (taken & (sign * slope > 0) & (flux.lo <= state) & (state <= flux.hi)))
        by_left, by_right = slopes
        by_left[outer] += factor * by_right[outer]
        by_right[outer] = 0.0
        if influx is not None:
            across[outer] -= influx
        if operator.interfaces:
            between = operator.interface_faces
            across[between] = operator.interfaces.flux(left[between], right[between])
            by_left[between], by_right[between] = operator.interfaces.slopes(left[between], right[between])
        return Linearised(across[self.listed], by_left[self.listed], by_right[self.listed])

"""A 1D mesh with its cells in order from left to right."""

from typing import Any

import numpy as np

from .._core import Floats, MeshError
from .._mesh.mesh import Mesh
from .boundary import Patch, patches
from .conditions import Condition
from .data import Data


class Line:
    """The cells of one unbroken interval in order of x. `what` names the problem in error messages.

    Attributes
    ----------
    order : (n,) the mesh's number of each cell.
    nodes, centers, widths : (n + 1,), (n,) and (n,), from left to right.
    length : the distance from the first node to the last.
    periodic : whether the two ends are joined.
    """

    def __init__(self, mesh: Mesh, what: str) -> None:
        if mesh.dim != 1 or mesh.internal.radial:
            seen = f"a {mesh.internal.radial} one" if mesh.internal.radial else f"a {mesh.dim}D one"
            raise MeshError(f"A {what} needs a plain 1D mesh, not {seen}. Try ef.interval(n, (a, b)).")
        self.mesh = mesh
        self.order = np.argsort(mesh.cell_centers[:, 0])
        self.centers: Floats = mesh.cell_centers[self.order, 0]
        self.widths: Floats = mesh.cell_volumes[self.order]
        ends = np.sort(mesh.points[mesh.internal.cell_nodes[self.order, :2], 0], axis=1)
        self.nodes: Floats = np.append(ends[:, 0], ends[-1, 1])
        self.length = float(self.nodes[-1] - self.nodes[0])
        self.periodic = len(mesh.exterior_faces) == 0
        if len(mesh.exterior_faces) > 2 or abs(self.widths.sum() - self.length) > 1e-9 * self.length:
            raise MeshError(
                f"A {what} needs one unbroken interval, but the mesh has {len(mesh.exterior_faces)} ends. "
                "Join its pieces, or solve on each one apart."
            )
        if mesh.n_cells < 3:
            raise MeshError(f"A {what} needs at least 3 cells, not {mesh.n_cells}. Use a finer mesh.")

    def ends(self, boundary: Any, default: Condition) -> list[Patch]:
        """Return the patches of the left end and of the right one; none if the line is periodic."""
        found = [(patch, face) for patch in patches(self.mesh, boundary, default) for face in patch.faces]
        found.sort(key=lambda pair: self.mesh.face_centers[pair[1], 0])
        return [
            Patch(side, np.array([face]), patch.condition)
            for side, (patch, face) in zip(("left", "right"), found, strict=False)
        ]

    def at_centers(self, data: Data, t: float = 0.0) -> Floats:
        """Return the values of `data` at the centres, from left to right."""
        return data.at(self.centers[:, None], self.order, t)

    def in_mesh_order(self, values: Floats) -> Floats:
        """Reorder values by cell from the order of x to the mesh's."""
        out = np.empty_like(values)
        out[self.order] = values
        return out

"""Sources at a point, such as wells."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import Floats, Indices, InputError, floats, format_point
from .._mesh.mesh import Mesh
from .._mesh.projection import project_onto_boundary

_TOUCH = 1e-7  # of a cell's width: a point this near a face or node lies on it


@dataclass(frozen=True, eq=False)
class PointSource:
    """Put in so much per unit time at one point. A list given as `source=` adds up its members.

    In 2D the amount is per unit thickness, and in 1D per unit area. Finite volumes spread it over the cell
    that holds the point, or equally over the cells that meet there.

    Parameters
    ----------
    at : the point's coordinates.
    rate : a number, a `TimeSeries`, or a function of t and of u at the point. A sink is negative.

    Examples
    --------
    >>> import entroflux as ef
    >>> spill = ef.PointSource((0.3, 0.5), lambda t: 2 * t)
    >>> pond = ef.Transport(ef.rectangle((8, 8)), (0, 0), 0, source=[spill, 1])
    >>> round(ef.solve(pond, t_end=2).integral(), 9)
    6.0
    """

    at: Any
    rate: Any


def locate_source(source: PointSource, mesh: Mesh) -> tuple[Floats, Indices]:
    """Return the point of `source`, and the cells that touch it."""
    point = floats(source.at, "place of a point source").ravel()
    if len(point) != mesh.dim or not np.isfinite(point).all():
        raise InputError(f"A point source needs {mesh.dim} finite coordinates here, not {source.at!r:.80}.")
    point = project_onto_boundary(mesh, point[None])[0]
    cell = mesh.internal.locate(point[None])[0]
    if cell < 0:
        raise InputError(
            f"The point source at {format_point(point)} lies outside the mesh, which reaches from "
            f"{format_point(mesh.points.min(axis=0))} to {format_point(mesh.points.max(axis=0))}."
        )
    nodes = mesh.internal.cell_nodes
    near = np.flatnonzero(np.isin(nodes, nodes[cell][nodes[cell] >= 0]).any(axis=1))
    # A cell touches the point if it holds a point slightly further towards its own centre.
    inward = mesh.cell_centers[near] - point
    share = _TOUCH + 64 * np.spacing(np.abs(point).max()) / (np.abs(inward).max() or 1.0)
    touching = near[mesh.internal.locate(point + share * inward) == near]
    return point, touching if len(touching) else np.array([cell])

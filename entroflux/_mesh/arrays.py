"""From a user's arrays to clean ones: corners only, no idle node or coordinate."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import MeshError, format_point
from .._core.types import Floats, Indices
from .geometry import EPS
from .shapes import SHAPES, Block, linear_name
from .topology import representatives

MOST = 300_000_000  # with six faces a cell, 32-bit numbers still suffice
LEAST_BYTES = 100  # for each cell


def check_size(n: int, what: str = "cells") -> None:
    """Refuse a size before any memory is asked for."""
    if not 0 <= n <= MOST:
        raise MeshError(f"The mesh would have {n:,} {what}, but the limit is {MOST:,}.")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    if n * LEAST_BYTES > memory:
        raise MeshError(
            f"The mesh would have {n:,} {what}, but the limit in {memory / 1e9:.0f} GB of memory is "
            f"{memory // LEAST_BYTES:,}."
        )


def coordinates(points: Any) -> Floats:
    """A copy of `points` as finite floats of shape (n, 1 to 3)."""
    try:
        array = np.asarray(points).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError):
        raise MeshError(
            f"The points must be an (n, dim) array of real numbers, not {points!r:.80}."
        ) from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or not len(array):
        raise MeshError(f"The points have shape {array.shape}. Give one row a node, with 1, 2 or 3 columns.")
    if not np.isfinite(array).all():
        node = int(np.argmin(np.isfinite(array).all(axis=1)))
        raise MeshError(
            f"Node {node} is at {format_point(array[node])}. Coordinates must be finite, not NaN or inf."
        )
    return array


def indices(values: Any, n: int, what: str, of: str = "node", least: int = 0) -> Indices:
    """`values` as whole numbers from `least` to n - 1."""
    try:
        array = np.asarray(values)
        whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array == np.round(array)).all())
    except ValueError:
        whole = False
    if not whole:
        raise MeshError(f"The {what} must be a regular array of whole {of} numbers, not {values!r:.80}.")
    if array.size and not least <= array.min() <= array.max() < n:
        wrong = array.min() if array.min() < least else array.max()
        raise MeshError(f"The {what} refer to {of} {wrong}, but the {of}s are numbered from 0 to {n - 1}.")
    return array if array.dtype.kind == "i" else array.astype(np.intp)


def corner_blocks(cells: Any, n_points: int) -> list[Block]:
    """The blocks of `cells` that are not empty, each cut down to its corners."""
    try:
        pairs = [(name, rows) for name, rows in (cells.items() if isinstance(cells, Mapping) else cells)]
        named = all(isinstance(name, str) for name, _ in pairs)
    except (TypeError, ValueError):
        named = False
    if not named:
        raise MeshError(f"Give the cells by type, as in {{'triangle': array}}, not as {cells!r:.80}.")
    blocks = []
    for name, given in pairs:
        shape, rows = linear_name(name), indices(given, n_points, f"{name} cells")
        k = SHAPES[shape].corners
        if not rows.size:
            continue
        if rows.ndim != 2 or rows.shape[1] < k or (name == shape and rows.shape[1] != k):
            raise MeshError(
                f"The {name} cells have shape {rows.shape}. Give one row a cell, with {k} corners."
            )
        blocks.append((shape, rows[:, :k]))
    return blocks


def top_dimension(dims: Any) -> int:
    """The dimension of the cells proper; lower ones are their faces and edges."""
    dim = int(np.max(dims, initial=0))
    if dim == 0:
        raise MeshError("The mesh has no cells. If it comes from a mesher, generate the mesh before saving.")
    return dim


def spanned_axes(points: Floats, dim: int) -> Indices:
    """The `dim` coordinates that are left when constant ones are dropped, the last first."""
    if points.shape[1] < dim:
        raise MeshError(f"The cells are {dim}D, but the points have only {points.shape[1]} coordinate(s).")
    if points.shape[1] == dim:
        return np.arange(dim)
    spans = np.array([np.ptp(column) for column in points.T])
    constant = spans <= 1e-7 * spans.max() + 8 * EPS * abs(points[0])
    idle = np.flatnonzero(constant)[::-1][: points.shape[1] - dim]
    if len(idle) < points.shape[1] - dim:
        what = "a curved or tilted surface in 3D" if dim == 2 else f"a curve in {points.shape[1]}D"
        raise MeshError(
            f"The cells form {what}: the coordinates span {format_point(spans)}. A {dim}D mesh must be flat and "
            f"parallel to the axes. If this is the boundary of your domain, mesh the inside too "
            f"(in Gmsh, give the inside a Physical group as well)."
        )
    return np.delete(np.arange(points.shape[1]), idle)


def coincident(points: Floats, face_nodes: Indices, sizes: Floats) -> Indices:
    """For each node the lowest one at its place, among the nodes of faces on cells of those sizes."""
    from scipy.spatial import cKDTree

    reach = np.full(len(points) + 1, np.inf)
    np.minimum.at(reach, face_nodes, 1e-3 * sizes[:, None])
    nodes = np.flatnonzero(np.isfinite(reach[:-1]))
    distance, other = cKDTree(points[nodes]).query(points[nodes], k=min(len(nodes), 8))
    i, j = np.nonzero(distance <= np.minimum(reach[nodes, None], reach[nodes[other]]))
    return representatives(len(points), nodes[i], nodes[other[i, j]])

"""Checking and cleaning the arrays that a user or a file gives for a mesh.

In the functions here `what` names the argument in error messages, and `of` the kind of item it counts.
"""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import Array, Floats, Function, Indices, InputError, MeshError, format_point, is_function
from .geometry import EPS
from .shapes import SHAPES, Block, linear_name
from .topology import representatives

NO_CELLS = "The mesh has no cells. If it comes from a mesher, generate the mesh before saving."
MAX_SIZE = 300_000_000  # with six faces a cell, 32-bit numbers still suffice
_BYTES_PER_CELL = 100  # a lower bound on the memory that a mesh takes
_CONSTANT = 1e-7  # a coordinate that spans less than this fraction of the mesh is single-precision noise
_MERGE = 1e-3  # nodes closer than this fraction of a cell's thickness are one node
_MAX_TWINS = 8  # copies of a node to look for: eight blocks meet at a corner in 3D


def check_size(n: int, what: str = "cells") -> None:
    """Refuse a count that is too large for 32-bit indices or for the memory, before allocating."""
    if not 0 <= n <= MAX_SIZE:
        raise MeshError(f"The mesh would have {n:,} {what}, but the limit is {MAX_SIZE:,}.")
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") if hasattr(os, "sysconf") else math.inf
    if n * _BYTES_PER_CELL > memory:
        raise MeshError(
            f"The mesh would have {n:,} {what}, but the limit in {memory / 1e9:.0f} GB of memory is "
            f"{memory // _BYTES_PER_CELL:,}."
        )


def coordinates(points: Any) -> Floats:
    """Return a copy of `points` as finite floats of shape (n, 1 to 3)."""
    try:
        array = np.asarray(points).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError):
        message = f"The points must be an (n, dim) array of real numbers, not {points!r:.80}."
        raise MeshError(message) from None
    if array.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or not 1 <= array.shape[1] <= 3 or not len(array):
        raise MeshError(f"The points have shape {array.shape}. Give one row a node, with 1, 2 or 3 columns.")
    if not np.isfinite(array).all():
        node = int(np.argmin(np.isfinite(array).all(axis=1)))
        where = format_point(array[node])
        raise MeshError(f"Node {node} is at {where}. Coordinates must be finite, not NaN or inf.")
    return array


def indices(values: Any, n: int, what: str, of: str = "node", least: int = 0) -> Indices:
    """Return `values` as integers, and refuse any that is not whole or not from `least` to n - 1."""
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


def member_indices(members: Any, n: int, what: str, of: str) -> Indices:
    """Return the sorted, distinct members of a group, given as indices or as a mask over n items."""
    array = np.asarray(members)
    if array.dtype != bool:
        return np.unique(indices(array, n, what, of).astype(np.intp))
    if array.shape != (n,):
        raise InputError(f"The mask for the {what} has shape {array.shape}, but the mesh has {n} {of}s.")
    return np.flatnonzero(array)


def select(where: Any, centers: Floats, among: Indices, what: str, of: str) -> Indices:
    """Return the cells or faces that `where` picks, and refuse to pick none.

    `where` is a function, tested at `centers[among]`; a mask over `among` or over all; or indices.
    """
    if is_function(where):
        values = Function(where, what, centers.shape[1], "xyz").scalar(centers[among])
        if not np.isin(values, (0, 1)).all():
            raise InputError(f"The function for the {what} must return True or False, as x < 0.5 does.")
        where = values != 0
    where = np.asarray(where)
    if where.dtype == bool and where.shape == among.shape:
        where = among[where]
    chosen = member_indices(where, len(centers), f"{of}s of the {what}", of)
    if not len(chosen):
        raise InputError(
            f"The {what} would be empty: the condition holds at the centre of no {of}. "
            f"Compare coordinates with np.isclose or an inequality."
        )
    return chosen


def copy_fields(data: Mapping[str, Any] | None, n: int, of: str, kept: Indices | slice) -> dict[str, Array]:
    """Copy the rows `kept` of each array in `data`, and refuse an array that has not n rows."""
    copies = {str(name): np.array(values) for name, values in (data or {}).items()}
    for name, values in copies.items():
        if values.shape[:1] != (n,):
            raise MeshError(f"The {of} data {name!r} has shape {values.shape}, but there are {n} {of}s.")
    return {name: values[kept] for name, values in copies.items()}


def corner_blocks(cells: Any, n_points: int) -> list[Block]:
    """Return the blocks of `cells` that are not empty, with high-order cells cut down to their corners."""
    try:
        pairs = [(name, rows) for name, rows in (cells.items() if isinstance(cells, Mapping) else cells)]
        named = all(isinstance(name, str) for name, _ in pairs)
    except (TypeError, ValueError):
        named = False
    if not named:
        raise MeshError(f"Give the cells by type, as in {{'triangle': array}}, not as {cells!r:.80}.")
    blocks = []
    for name, given in pairs:
        shape = linear_name(name)
        rows = indices(given, n_points, f"{name} cells")
        k = SHAPES[shape].corners
        if not rows.size:
            continue
        if rows.ndim != 2 or rows.shape[1] < k or (name == shape and rows.shape[1] != k):
            advice = f"Give one row a cell, with {k} corners."
            raise MeshError(f"The {name} cells have shape {rows.shape}. {advice}")
        blocks.append((shape, rows[:, :k]))
    return blocks


def top_dimension(dims: Any) -> int:
    """Return the highest of the elements' dimensions, which is that of the cells."""
    dim = int(np.max(dims, initial=0))
    if dim == 0:
        raise MeshError(NO_CELLS)
    return dim


def spanned_axes(points: Floats, dim: int) -> Indices:
    """Return the `dim` axes that remain when constant coordinates are dropped, z before y before x."""
    if points.shape[1] < dim:
        raise MeshError(f"The cells are {dim}D, but the points have only {points.shape[1]} coordinate(s).")
    if points.shape[1] == dim:
        return np.arange(dim)
    spans = np.array([np.ptp(column) for column in points.T])
    constant = spans <= _CONSTANT * spans.max() + 8 * EPS * abs(points[0])
    dropped = np.flatnonzero(constant)[::-1][: points.shape[1] - dim]
    if len(dropped) < points.shape[1] - dim:
        what = "a curved or tilted surface in 3D" if dim == 2 else f"a curve in {points.shape[1]}D"
        raise MeshError(
            f"The cells form {what}: the coordinates span {format_point(spans)}. A {dim}D mesh must be flat "
            f"and parallel to the axes. If this is the boundary of your domain, mesh the inside too "
            f"(in Gmsh, give the inside a Physical group as well)."
        )
    return np.delete(np.arange(points.shape[1]), dropped)


def coincident_nodes(points: Floats, face_nodes: Indices, thickness: Floats) -> Indices:
    """Return for each node the lowest node at the same place, or itself.

    Only the nodes in `face_nodes` are compared. `thickness` is that of each face's cell.
    """
    from scipy.spatial import cKDTree

    reach = np.full(len(points) + 1, np.inf)
    np.minimum.at(reach, face_nodes, _MERGE * thickness[:, None])
    nodes = np.flatnonzero(np.isfinite(reach[:-1]))
    distance, other = cKDTree(points[nodes]).query(points[nodes], k=min(len(nodes), _MAX_TWINS))
    i, j = np.nonzero(distance <= np.minimum(reach[nodes, None], reach[nodes[other]]))
    return representatives(len(points), nodes[i], nodes[other[i, j]])

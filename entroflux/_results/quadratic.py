"""Quadratic cells as they stand in a file: their shape functions, and their division into linear cells."""

import numpy as np

from .._core import Floats, Indices
from .._mesh.shapes import digits
from .space import Blocks

# The linear shape of each, and its nodes on the lattice {0, 1, 2}^dim in meshio's order.
# Read as exponents, the same rows are the monomials that span the shape functions.
_CELLS = {
    "line3": ("line", "0 2 1"),
    "triangle6": ("triangle", "00 20 02 10 11 01"),
    "quad9": ("quad", "00 20 22 02 10 21 12 01 11"),
    "tetra10": ("tetra", "000 200 020 002 100 110 010 001 101 011"),
    "hexahedron27": (
        "hexahedron",
        "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
        "011 211 101 121 110 112 111",
    ),
}
_LATTICES = {name: np.array(digits(nodes)) for name, (_, nodes) in _CELLS.items()}  # each (k, dim)
# The middle of a simplex, which is left when its corners are cut off.
_MIDDLES = {"triangle6": [[3, 4, 5]], "tetra10": [[4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]]}
_NEWTON_STEPS = 20  # an affine cell needs one, and a curved cell a few
_NEWTON_TOLERANCE = 1e-10  # in lattice units; the error left after such a step is round-off


def is_quadratic(name: str) -> bool:
    """Return whether cells of this name have nodes besides their corners."""
    return name in _CELLS


def linear_subcells(blocks: Blocks) -> Blocks:
    """Return linear cells on the same nodes. Each quadratic cell is cut at its nodes into 2^dim."""
    return [_subcells(name, cells) if is_quadratic(name) else (name, cells) for name, cells in blocks]


def shape_functions(name: str, nodes: Floats, points: Floats) -> Floats:
    """Return the shape functions (n, k) at `points` (n, dim), of cells with `nodes` (n, k, dim)."""
    lattice = _LATTICES[name]
    inverse = np.linalg.inv(_monomials(lattice.astype(float), lattice))
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    xi = np.tile(lattice.mean(axis=0), (len(points), 1))
    for _ in range(_NEWTON_STEPS):  # Newton's method finds the lattice coordinates
        residual = points - np.einsum("nk,nkd->nd", _monomials(xi, lattice) @ inverse, nodes)
        derivatives = [
            (_monomials(xi, np.maximum(lattice - unit, 0)) * (lattice @ unit)) @ inverse
            for unit in np.eye(lattice.shape[1], dtype=int)
        ]
        step = np.linalg.solve(np.einsum("enk,nkd->nde", derivatives, nodes), residual[..., None])[..., 0]
        xi += step
        if np.abs(step).max() < _NEWTON_TOLERANCE:
            break
    return _monomials(xi, lattice) @ inverse


def _monomials(xi: Floats, exponents: Indices) -> Floats:
    """Return the values (n, k) at `xi` (n, dim) of the monomials with `exponents` (k, dim)."""
    return np.prod(xi[:, None, :] ** exponents, axis=2)


def _subcells(name: str, cells: Indices) -> tuple[str, Indices]:
    """Cut quadratic `cells` into linear ones: a half-size copy at each corner, and any middle."""
    lattice = _LATTICES[name]
    corners = lattice[(lattice % 2 == 0).all(axis=1)]
    halfway = [lattice.tolist().index(((a + b) // 2).tolist()) for a in corners for b in corners]
    local = np.vstack([np.reshape(halfway, (-1, len(corners))), *_MIDDLES.get(name, [])])
    return _CELLS[name][0], cells[:, local].reshape(-1, len(corners))

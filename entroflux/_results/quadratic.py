"""Quadratic cells as they stand in a file: their shape functions, and their linear parts."""

import itertools

import numpy as np

from .._core.types import Floats, Indices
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
# The middle of a simplex, which is left when its corners are cut off.
_MIDDLES = {"triangle6": [[3, 4, 5]], "tetra10": [[4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]]}


def is_quadratic(name: str) -> bool:
    """Whether cells of this name have nodes besides their corners."""
    return name in _CELLS


def linear_parts(blocks: Blocks) -> Blocks:
    """Linear cells on the same nodes: a quadratic cell is cut at them into 2^dim."""
    return [_parts(name, cells) if is_quadratic(name) else (name, cells) for name, cells in blocks]


def shape_functions(name: str, nodes: Floats, points: Floats) -> Floats:
    """The values (n, k) at `points` (n, dim) of the shape functions of cells with `nodes` (n, k, dim)."""
    lattice = _lattice(name)
    inverse = np.linalg.inv(_monomials(lattice.astype(float), lattice))
    nodes, points = nodes - nodes[:, :1], points - nodes[:, 0]
    xi = np.tile(lattice.mean(axis=0), (len(points), 1))
    for _ in range(20):  # Newton's method finds the lattice coordinates
        gap = points - np.einsum("nk,nkd->nd", _monomials(xi, lattice) @ inverse, nodes)
        slopes = [
            (_monomials(xi, np.maximum(lattice - unit, 0)) * (lattice @ unit)) @ inverse
            for unit in np.eye(lattice.shape[1], dtype=int)
        ]
        step = np.linalg.solve(np.einsum("enk,nkd->nde", slopes, nodes), gap[..., None])[..., 0]
        xi += step
        if np.abs(step).max() < 1e-10:
            break
    return _monomials(xi, lattice) @ inverse


def _lattice(name: str) -> Indices:
    return np.array([[int(digit) for digit in node] for node in _CELLS[name][1].split()])


def _monomials(xi: Floats, exponents: Indices) -> Floats:
    return np.prod(xi[:, None, :] ** exponents, axis=2)


def _parts(name: str, cells: Indices) -> tuple[str, Indices]:
    """Each corner keeps a copy of the cell, shrunk towards it by half."""
    lattice = _lattice(name)
    corners = lattice[(lattice % 2 == 0).all(axis=1)]
    halfway = [
        lattice.tolist().index(((a + b) // 2).tolist()) for a, b in itertools.product(corners, corners)
    ]
    local = np.reshape([*halfway, *itertools.chain(*_MIDDLES.get(name, []))], (-1, len(corners)))
    return _CELLS[name][0], cells[:, local].reshape(-1, len(corners))

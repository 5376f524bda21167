"""The reference cells: their scikit-fem elements, their node orders and their quadrature rules."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np
import skfem
from scipy.special import roots_jacobi
from skfem.quadrature import get_quadrature
from skfem.refdom import RefLine, RefPoint, RefQuad, RefTet, RefTri

from .._core import Floats, Indices


class Reference(NamedTuple):
    """A reference cell, with meshio's `names` and scikit-fem's `elements` for degrees 1 and 2.

    `nodes` lists the nodes of the quadratic cell in meshio's order, corners first, with one digit
    for twice each coordinate.
    """

    names: tuple[str, str]
    mesh_type: Any
    elements: tuple[Any, Any]
    nodes: str

    @property
    def domain(self) -> Any:
        """Return scikit-fem's reference domain."""
        return self.elements[0].refdom

    @property
    def simplex(self) -> bool:
        """Tell whether this is a simplex, of which all cells are affine images."""
        return self.domain in (RefLine, RefTri, RefTet)

    def local_order(self, degree: int, mirrored: bool = False) -> Indices:
        """Return scikit-fem's number for each of meshio's nodes, of the cell or of its mirror image."""
        skfem_nodes = self.elements[degree - 1].doflocs
        nodes = np.array([[int(c) / 2 for c in word] for word in self.nodes.split()])[: len(skfem_nodes)]
        if mirrored:
            nodes = 1 - nodes if nodes.shape[1] == 1 else nodes[:, [1, 0, 2][: nodes.shape[1]]]
        return np.abs(nodes[:, None] - skfem_nodes).sum(axis=2).argmin(axis=1)

    def shapes(self, degree: int, at: Floats) -> tuple[Floats, Floats]:
        """Return the values (k, m) and gradients (k, dim, m) of the k shape functions at `at` (dim, m)."""
        element = self.elements[degree - 1]()
        values, slopes = zip(*(element.lbasis(at, j) for j in range(len(element.doflocs))), strict=True)
        return np.array(values), np.array(slopes)

    def facet_frames(self) -> tuple[Floats, Floats]:
        """Return the origin (facets, dim) and the axes (facets, dim, dim - 1) of each facet."""
        corners = self.domain.p.T[np.array(self.domain.facets)]
        ends = [1, -1][: corners.shape[2] - 1]
        return corners[:, 0], (corners[:, ends] - corners[:, :1]).transpose(0, 2, 1)

    def facet_dofs(self, degree: int) -> Indices:
        """Return the local degrees of freedom (facets, k) that lie on each facet."""
        offsets = self.elements[degree - 1].doflocs - self.facet_frames()[0][:, None]
        on = np.abs(np.einsum("fkd,fd->fk", offsets, self.domain.normals)) < 1e-9
        return np.nonzero(on)[1].reshape(len(on), -1)


_LINE = Reference(("line", "line3"), skfem.MeshLine1, (skfem.ElementLineP1, skfem.ElementLineP2), "0 2 1")
_TRIANGLE = Reference(
    ("triangle", "triangle6"), skfem.MeshTri1, (skfem.ElementTriP1, skfem.ElementTriP2), "00 20 02 10 11 01"
)
_TETRA = Reference(
    ("tetra", "tetra10"),
    skfem.MeshTet1,
    (skfem.ElementTetP1, skfem.ElementTetP2),
    "000 200 020 002 100 110 010 001 101 011",
)
_QUAD = Reference(
    ("quad", "quad9"), skfem.MeshQuad1, (skfem.ElementQuad1, skfem.ElementQuad2), "00 20 22 02 10 21 12 01 11"
)
_HEXAHEDRON = Reference(
    ("hexahedron", "hexahedron27"),
    skfem.MeshHex1,
    (skfem.ElementHex1, skfem.ElementHex2),
    "000 200 220 020 002 202 222 022 100 210 120 010 102 212 122 012 001 201 221 021 "
    "011 211 101 121 110 112 111",
)
REFERENCES = {cell.names[0]: cell for cell in (_LINE, _TRIANGLE, _TETRA, _QUAD, _HEXAHEDRON)}
SIMPLICES = {1: _LINE, 2: _TRIANGLE, 3: _TETRA}  # by dimension


@cache
def fine_quadrature(domain: Any, count: int) -> tuple[Floats, Floats]:
    """Return a composite Gauss rule of about `count` points, and at least four a side."""
    dim = domain.p.shape[0]
    parts = max(int(count ** (1 / dim) / 2), 2)
    line = ((np.arange(parts)[:, None] + 0.5 + np.array([-1, 1]) / np.sqrt(12)) / parts).ravel()
    points = np.reshape(np.meshgrid(*[line] * dim, indexing="ij"), (dim, -1))
    weights = np.full(points.shape[1], 1 / points.shape[1])
    for axis in range(1, dim) if domain in (RefTri, RefTet) else ():  # collapse the cube
        left = 1 - points[:axis].sum(axis=0)
        points[axis] *= left
        weights *= left
    return points, weights


@cache
def quadrature(domain: Any, order: int | None) -> tuple[Floats, Floats]:
    """Return points (dim, q) and positive weights (q,), exact to the even `order`, or the corners if None."""
    points, weights = get_quadrature(domain, 2)
    if domain is RefPoint:
        return points, weights
    if order is None:
        return domain.p, np.full(domain.nnodes, weights.sum() / domain.nnodes)
    if order == 0 and domain is not RefQuad:
        return domain.p.mean(axis=1, keepdims=True), weights.sum(keepdims=True)
    if domain is not RefTet or order == 2:
        return get_quadrature(domain, order)
    # scikit-fem's higher rules have negative weights or points on the faces: collapse a cube instead.
    rules = [roots_jacobi(order // 2 + 1, power, 0) for power in (2, 1, 0)]
    a, b, c = np.meshgrid(*[(x + 1) / 2 for x, _ in rules], indexing="ij")
    points = np.reshape([a, b * (1 - a), c * (1 - a) * (1 - b)], (3, -1))
    return points, np.einsum("i,j,k", *[w for _, w in rules]).ravel() / 64

"""Small least-squares fits, and the second moments of cells and faces."""

import numpy as np

from ..._core import Floats, Indices
from ..._core.jit import leaf_kernel

_DEPENDENT = 1e-16  # a row that keeps less of its squared norm is a combination of the earlier ones


@leaf_kernel
def orthonormalise(basis: Floats, weight: Floats, n: int, end: int) -> None:
    """Make the rows of `basis` orthonormal over the weighted samples in columns < n, by Gram-Schmidt.

    The columns from n to `end` are targets, and undergo the same operations. A dependent row becomes zero.
    The least-squares fit at target t is then the sum over s of weight[s] basis[:, s] . basis[:, t] u[s].
    """
    for row in range(len(basis)):
        before = _dot(basis, weight, n, row, row)
        for earlier in range(row):
            overlap = _dot(basis, weight, n, row, earlier)
            for s in range(end):
                basis[row, s] -= overlap * basis[earlier, s]
        after = _dot(basis, weight, n, row, row)
        scale = 1 / np.sqrt(after) if after > _DEPENDENT * before else 0.0
        for s in range(end):
            basis[row, s] *= scale


@leaf_kernel(forceinline=True)
def _dot(basis: Floats, weight: Floats, n: int, a: int, b: int) -> float:
    """Return the weighted inner product of rows a and b over the first n columns."""
    total = 0.0
    for s in range(n):
        total += weight[s] * basis[a, s] * basis[b, s]
    return total


@leaf_kernel
def add_second_moment(
    points: Floats, nodes: Indices, center: Floats, solid: bool, weight: float, out: Floats
) -> None:
    """Add `weight` times the mean of (x - center)(x - center)^T over the cell or face with these nodes.

    It is exact for simplices and parallelepipeds. `solid` tells a tetrahedron from a quadrilateral.
    """
    count = 0
    for node in nodes:
        count += node >= 0
    # Segment; hexahedron; tetrahedron and the other solids; triangle and quadrilateral.
    weight /= 6 if count <= 2 else 24 if count == 8 else 20 if solid else 12
    for k in range(count):
        for a in range(len(center)):
            for b in range(len(center)):
                out[a, b] += weight * (points[nodes[k], a] - center[a]) * (points[nodes[k], b] - center[b])

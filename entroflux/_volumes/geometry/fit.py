"""Small least-squares fits, and the second moments of cells and faces."""

import numpy as np

from ..._core.jit import leaf_kernel
from ..._core.types import Floats, Indices


@leaf_kernel
def orthonormalise(basis: Floats, weight: Floats, n: int, end: int) -> None:
    """Make the rows of `basis` orthonormal over the weighted samples in columns < n.

    Columns from n to `end` are targets and follow along. A row that adds nothing new becomes zero.
    The fit's value at target t is then the sum of weight[s] basis[:, s] . basis[:, t] u[s].
    """
    for row in range(len(basis)):
        before = _dot(basis, weight, n, row, row)
        for earlier in range(row):
            overlap = _dot(basis, weight, n, row, earlier)
            for s in range(end):
                basis[row, s] -= overlap * basis[earlier, s]
        after = _dot(basis, weight, n, row, row)
        scale = 1 / np.sqrt(after) if after > 1e-16 * before else 0.0
        for s in range(end):
            basis[row, s] *= scale


@leaf_kernel(forceinline=True)
def _dot(basis: Floats, weight: Floats, n: int, a: int, b: int) -> float:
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
    weight /= 6 if count <= 2 else 24 if count == 8 else 20 if solid else 12
    for k in range(count):
        for a in range(len(center)):
            for b in range(len(center)):
                out[a, b] += weight * (points[nodes[k], a] - center[a]) * (points[nodes[k], b] - center[b])

"""Sparse matrices of blocks, one for each cell of a line."""

from typing import Any

import numpy as np

from ..._core import Floats


def block_matrix(blocks: Floats, shift: int = 0) -> Any:
    """Return the sparse matrix whose block (j, j + shift) is `blocks[j]`, wrapping round."""
    from scipy.sparse import bsr_array

    n, p, _ = blocks.shape
    matrix = bsr_array((blocks, (np.arange(n) + shift) % n, np.arange(n + 1)), shape=(n * p, n * p)).tocsr()
    matrix.eliminate_zeros()
    return matrix

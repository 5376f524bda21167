"""The named groups of a mesh, its boundaries and regions, as arrays in a file.

A boundary is stored as one row of nodes a face. A region is stored as the differences of successive
cell numbers, which compress to almost nothing.
"""

from collections.abc import Mapping

import numpy as np

from .._core import Array
from .._mesh.mesh import Mesh


def to_arrays(mesh: Mesh) -> dict[str, Array]:
    """Return an array for each group of `mesh` that has members."""
    arrays = {f"boundary:{name}": mesh.internal.face_nodes[faces] for name, faces in mesh.boundaries.items()}
    arrays |= {f"region:{name}": np.diff(cells, prepend=0) for name, cells in mesh.regions.items()}
    return {key: values for key, values in arrays.items() if len(values)}


def from_arrays(arrays: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """Return the `boundaries` and `regions` for `Mesh`. Ignore any other arrays."""
    boundaries, regions = (
        {key.removeprefix(kind): values for key, values in arrays.items() if key.startswith(kind)}
        for kind in ("boundary:", "region:")
    )
    return boundaries, {name: np.cumsum(differences) for name, differences in regions.items()}

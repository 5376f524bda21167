"""The boundaries and regions of a mesh as arrays in a file.

A boundary is one row of nodes a face. A region is the steps from each of its cells to the next,
which compress to almost nothing.
"""

from collections.abc import Mapping

import numpy as np

from .._core.types import Array
from .._mesh.mesh import Mesh


def stored(mesh: Mesh) -> dict[str, Array]:
    """An array for each group that has members."""
    arrays = {f"boundary:{name}": mesh.internal.face_nodes[faces] for name, faces in mesh.boundaries.items()}
    arrays |= {f"region:{name}": np.diff(cells, prepend=0) for name, cells in mesh.regions.items()}
    return {key: values for key, values in arrays.items() if len(values)}


def restored(arrays: Mapping[str, Array]) -> tuple[dict[str, Array], dict[str, Array]]:
    """The `boundaries` and `regions` for `Mesh`. Other arrays are passed over."""
    boundaries, regions = (
        {key.removeprefix(kind): values for key, values in arrays.items() if key.startswith(kind)}
        for kind in ("boundary:", "region:")
    )
    return boundaries, {name: np.cumsum(steps) for name, steps in regions.items()}

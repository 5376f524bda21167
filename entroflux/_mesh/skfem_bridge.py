"""Converting to and from scikit-fem's meshes."""

from typing import Any

import numpy as np

from .._core import Indices, MeshError
from .arrays import coordinates
from .build import from_arrays
from .data import MeshData
from .lattice import named_sides
from .shapes import NAMES, corner_counts, digits, padded, without_repeats
from .topology import find_rows, inherit_groups

_CLASSES = {"line": "MeshLine1", "triangle": "MeshTri1", "quad": "MeshQuad1"}
_CLASSES |= {"tetra": "MeshTet1", "hexahedron": "MeshHex1"}
_HEXAHEDRON = [0, 3, 6, 2, 1, 5, 7, 4]  # scikit-fem's corners in meshio's order


def to_skfem(mesh: MeshData) -> Any:
    """Return a scikit-fem mesh with the same groups.

    Nodes keep their numbers, and so do cells unless they are cut into simplices. Periodic faces come apart.
    """
    import skfem

    name = mesh.blocks[0][0]
    points, cells = mesh.points, mesh.cell_nodes
    parents: Indices = np.arange(mesh.n_cells)
    if len(mesh.blocks) > 1 or name not in _CLASSES:
        points, cells, parents = mesh.simplices()
        name = NAMES[mesh.dim, mesh.dim + 1]
    if name == "hexahedron":
        cells = cells[:, np.argsort(_HEXAHEDRON)]
    result = getattr(skfem, _CLASSES[name])(points.T.copy(), cells.T.copy())
    boundaries = {}
    for group, faces in mesh.boundaries.items():
        rows = mesh.face_nodes[faces]
        if name == "tetra" and rows.shape[1] == 4:  # two of a quad's four triangles are facets
            quads = corner_counts(rows) == 4
            rows = padded([rows[~quads], *(rows[quads][:, half] for half in digits("012 023 013 123"))])
        found = find_rows(result.facets.T, rows)
        boundaries[group] = np.sort(found[found >= 0]).astype(np.int32)
    result = result.with_boundaries(boundaries) if boundaries else result
    return result.with_subdomains(inherit_groups(mesh.regions, parents)) if mesh.regions else result


def from_skfem(mesh: Any) -> MeshData:
    """Convert a scikit-fem mesh. Curved cells count by their corners; without names, the sides get some."""
    shape = NAMES.get((mesh.dim(), len(mesh.t)))
    if shape is None or type(mesh).__name__.endswith("DG"):
        raise MeshError(
            f"scikit-fem's {type(mesh).__name__} cannot be used. For a periodic mesh, pass the plain one "
            f"through ef.Mesh and join its sides with with_periodic."
        )
    cells = mesh.t.T[:, _HEXAHEDRON] if shape == "hexahedron" else mesh.t.T
    named = (mesh.boundaries or {}).items()
    boundaries = {name: without_repeats(mesh.facets.T[np.asarray(facets, int)]) for name, facets in named}
    result = from_arrays(coordinates(mesh.p.T), {shape: cells}, boundaries, mesh.subdomains, "refuse")[0]
    return result if boundaries else result.with_labels(boundaries=named_sides(result))

"""To and from scikit-fem's meshes."""

from typing import Any

import numpy as np

from .._core.errors import MeshError
from .._core.types import Indices
from .generators import named_sides
from .mesh import Mesh
from .shapes import NAMES, corner_counts, digits, padded, without_repeats
from .topology import find_rows

CLASSES = {"line": "MeshLine1", "triangle": "MeshTri1", "quad": "MeshQuad1"}
CLASSES |= {"tetra": "MeshTet1", "hexahedron": "MeshHex1"}
HEXAHEDRON = [0, 3, 6, 2, 1, 5, 7, 4]  # scikit-fem's corners in meshio's order


def to_skfem(mesh: Mesh) -> Any:
    """Nodes keep their numbers, and cells too unless they are cut. Periodic seams come apart."""
    import skfem

    name, points, cells = mesh._blocks[0][0], mesh.points, mesh._cell_nodes
    parents: Indices = np.arange(mesh.n_cells)
    if len(mesh._blocks) > 1 or name not in CLASSES:
        points, cells, parents = mesh._simplices()
        name = NAMES[mesh.dim, mesh.dim + 1]
    if name == "hexahedron":
        cells = cells[:, np.argsort(HEXAHEDRON)]
    result = getattr(skfem, CLASSES[name])(points.T.copy(), cells.T.copy())
    boundaries = {}
    for group, faces in mesh.boundaries.items():
        rows = mesh._face_nodes[faces]
        if name == "tetra" and rows.shape[1] == 4:  # two of a quad's four triangles are facets
            quads = corner_counts(rows) == 4
            rows = padded([rows[~quads], *(rows[quads][:, half] for half in digits("012 023 013 123"))])
        found = find_rows(result.facets.T, rows)
        boundaries[group] = np.sort(found[found >= 0]).astype(np.int32)
    regions = {group: np.flatnonzero(np.isin(parents, cells)) for group, cells in mesh.regions.items()}
    result = result.with_boundaries(boundaries) if boundaries else result
    return result.with_subdomains(regions) if regions else result


def from_skfem(mesh: Any) -> Mesh:
    """Curved cells count by their corners."""
    shape = NAMES.get((mesh.dim(), len(mesh.t)))
    if shape is None or type(mesh).__name__.endswith("DG"):
        raise MeshError(
            f"scikit-fem's {type(mesh).__name__} cannot be used. For a periodic mesh, pass the plain one "
            f"through ef.Mesh and join its sides with with_periodic."
        )
    cells = mesh.t.T[:, HEXAHEDRON] if shape == "hexahedron" else mesh.t.T
    named = (mesh.boundaries or {}).items()
    boundaries = {name: without_repeats(mesh.facets.T[np.asarray(facets, int)]) for name, facets in named}
    result = Mesh(mesh.p.T, {shape: cells}, boundaries=boundaries, regions=mesh.subdomains)
    return result if boundaries else result._with(boundaries=named_sides(result))

"""Our meshes as FiPy's, with our geometry in place of the one FiPy would compute.

FiPy takes means of vertices for centroids and three vertices for a normal, which is wrong for
general quads and warped faces.
"""

from typing import Any

import numpy as np
from fipy import CellVariable, FaceVariable
from fipy.meshes.mesh import Mesh as Mesh3D
from fipy.meshes.mesh1D import Mesh1D
from fipy.meshes.mesh2D import Mesh2D

from .._core.types import Floats, Indices
from .fipy_import import remember
from .mesh import Mesh


def to_fipy(mesh: Mesh) -> Any:
    """A FiPy mesh with the same numbering of nodes, faces and cells."""
    return (Exported1D, Exported2D, Exported3D)[mesh.dim - 1](mesh)


def _columns(rows: Indices) -> Any:
    return np.ma.masked_less(rows.T.astype(np.intp, order="C"), 0)


def _mask(n: int, members: Indices) -> Any:
    return np.bincount(members, minlength=n) > 0


class _OurGeometry:
    def __init__(self, mesh: Mesh) -> None:
        self._source = mesh
        tables = (_columns(rows).filled(-1) for rows in (mesh._face_nodes, mesh._cell_faces))
        super().__init__(mesh.points.T.copy(), *tables)  # type: ignore[call-arg]
        n_faces, n_cells = len(mesh.face_areas), mesh.n_cells
        self.physicalFaces = {
            k: FaceVariable(self, value=_mask(n_faces, v)) for k, v in mesh.boundaries.items()
        }
        self.physicalCells = {k: CellVariable(self, value=_mask(n_cells, v)) for k, v in mesh.regions.items()}
        remember(self, mesh, np.arange(n_faces))

    def __reduce__(self) -> tuple[Any, ...]:
        return to_fipy, (self._source,)

    def _calcFaceCellIDs(self) -> Any:
        ids = _columns(self._source.face_cells)
        return np.ma.array(ids.filled(0), mask=np.ma.getmaskarray(ids))

    def _calcFaceCenters(self) -> Floats:
        return self._source.face_centers.T.copy()

    def _calcFaceAreas(self) -> Floats:
        return self._source.face_areas.copy()

    def _calcFaceNormals(self) -> Floats:
        return self._source.face_normals.T.copy()

    def _calcCellCenters(self) -> Floats:
        return self._source.cell_centers.T.copy()

    def _calcCellVolumes(self) -> Floats:
        return self._source.cell_volumes.copy()

    def _to_faces(self) -> Floats:
        """Vectors (dim, 2, n_faces) from owner and neighbour to each face, across seams too."""
        mesh = self._source
        vectors = mesh.face_centers[:, None] - mesh.cell_centers[mesh.face_cells]
        vectors[mesh._seam_faces, 1] -= mesh._seam_shifts
        vectors[mesh.exterior_faces, 1] = 0
        return vectors.T.copy()

    def _calcFaceToCellDistAndVec(self) -> tuple[Any, Any]:
        vectors, absent = self._to_faces(), self._source.face_cells.T < 0
        lengths = np.ma.array(np.linalg.norm(vectors, axis=0), mask=absent)
        return lengths, np.ma.array(vectors, mask=np.tile(absent, (len(vectors), 1, 1)))

    def _calcCellDistAndVec(self) -> tuple[Floats, Floats]:
        across = np.subtract(*self._to_faces().swapaxes(0, 1))
        return np.linalg.norm(across, axis=0), across

    def _calcFaceCellToCellNormals(self) -> Floats:
        lengths, across = self._calcCellDistAndVec()
        return across / lengths

    @property
    def _cellVertexIDs(self) -> Any:
        return _columns(self._source._cell_nodes)

    def _calcOrderedCellVertexIDs(self) -> Any:
        return self._cellVertexIDs


class Exported1D(_OurGeometry, Mesh1D):
    """A mesh of lines from entroflux."""


class Exported2D(_OurGeometry, Mesh2D):
    """A mesh of triangles and quads from entroflux."""


class Exported3D(_OurGeometry, Mesh3D):
    """A mesh of solids from entroflux."""

"""Converting a mesh to FiPy, with its own geometry in place of the one that FiPy would compute.

FiPy takes means of vertices for centroids and three vertices for a normal, which is wrong for
general quads and warped faces.
"""

from typing import Any, Protocol

import numpy as np
from fipy import CellVariable, FaceVariable
from fipy.meshes.mesh import Mesh as Mesh3D
from fipy.meshes.mesh1D import Mesh1D
from fipy.meshes.mesh2D import Mesh2D

from .._core import Floats, Indices
from .data import MeshData
from .fipy_import import remember


class _Exportable(Protocol):
    """What the export reads of a `Mesh`."""

    internal: MeshData


def to_fipy(mesh: _Exportable) -> Any:
    """Return a FiPy mesh with the same numbering of nodes, faces and cells. Pickles name this function."""
    return (Exported1D, Exported2D, Exported3D)[mesh.internal.dim - 1](mesh)


def _fipy_table(rows: Indices) -> Any:
    """Turn padded rows into FiPy's form: one column an item, with the padding masked."""
    return np.ma.masked_less(rows.T.astype(np.intp, order="C"), 0)


class _ExportedGeometry:
    """A mixin for FiPy's mesh classes that overrides each of their hooks for computing geometry."""

    def __init__(self, original: _Exportable) -> None:
        self._original = original
        self._source = mesh = original.internal
        tables = (_fipy_table(rows).filled(-1) for rows in (mesh.face_nodes, mesh.cell_faces))
        super().__init__(mesh.points.T.copy(), *tables)  # type: ignore[call-arg]
        n_faces = len(mesh.face_areas)
        self.physicalFaces = self._masks(FaceVariable, n_faces, mesh.boundaries)
        self.physicalCells = self._masks(CellVariable, mesh.n_cells, mesh.regions)
        remember(self, original, np.arange(n_faces))

    def _masks(self, variable: type, n: int, groups: dict[str, Indices]) -> dict[str, Any]:
        """Return each group as a boolean FiPy `variable` over n faces or cells."""
        return {name: variable(self, value=np.bincount(ids, minlength=n) > 0) for name, ids in groups.items()}

    def __reduce__(self) -> tuple[Any, ...]:
        return to_fipy, (self._original,)

    def _calcFaceCellIDs(self) -> Any:
        ids = _fipy_table(self._source.face_cells)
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
        """Return the vectors (dim, 2, n_faces) from owner and neighbour to each face, periodic ones too."""
        mesh = self._source
        vectors = mesh.face_centers[:, None] - mesh.cell_centers[mesh.face_cells]
        vectors[mesh.periodic_faces, 1] -= mesh.periodic_shifts
        vectors[mesh.exterior_faces, 1] = 0
        return vectors.T.copy()

    def _calcFaceToCellDistAndVec(self) -> tuple[Any, Any]:
        vectors = self._to_faces()
        absent = self._source.face_cells.T < 0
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
        return _fipy_table(self._source.cell_nodes)

    def _calcOrderedCellVertexIDs(self) -> Any:
        return self._cellVertexIDs


class Exported1D(_ExportedGeometry, Mesh1D):
    """A mesh of lines from entroflux."""


class Exported2D(_ExportedGeometry, Mesh2D):
    """A mesh of triangles and quads from entroflux."""


class Exported3D(_ExportedGeometry, Mesh3D):
    """A mesh of solids from entroflux."""

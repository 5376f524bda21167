"""FiPy's meshes as ours."""

from typing import Any

import numpy as np

from .._core.errors import MeshError
from .._core.types import Floats, Indices
from .arrays import coordinates
from .generators import CUTS, lattice, named_sides
from .grid import Grid
from .mesh import Mesh
from .periodic import joined
from .radial import with_metric
from .shapes import from_faces
from .topology import find_rows


def remember(fipy_mesh: Any, mesh: Mesh, faces: Indices) -> None:
    """Keep our mesh with FiPy's. FiPy replaces `_exteriorFaces` when it changes a mesh's topology."""
    faces.setflags(write=False)
    fipy_mesh._entroflux = mesh, faces, vars(fipy_mesh).get("_exteriorFaces")


def from_fipy(fipy_mesh: Any) -> tuple[Mesh, Indices]:
    """Our mesh, and FiPy's index of each of its faces."""
    kept = getattr(fipy_mesh, "_entroflux", None)
    if kept is None or kept[2] is not vars(fipy_mesh).get("_exteriorFaces"):
        remember(fipy_mesh, *_convert(fipy_mesh))
    return fipy_mesh._entroflux[:2]


def _rows(ids: Any) -> Indices:
    return np.ma.filled(ids, -1).T.astype(np.int32, order="C")


def _convert(theirs: Any) -> tuple[Mesh, Indices]:
    if not theirs.numberOfCells:
        raise MeshError("The FiPy mesh has no cells. Give it nx, or a list of spacings.")
    points, dim = coordinates(np.asarray(theirs.vertexCoords).T), theirs.dim
    if "UniformGrid1D" in (kind.__name__ for kind in type(theirs).__mro__):  # it lacks this table
        face_nodes: Indices = np.arange(len(points), dtype=np.int32)[:, None]
    else:
        face_nodes = _rows(theirs.faceVertexIDs)
    cell_faces, kept, merged = _unjoined(theirs)
    cells, grid = _as_lattice(points, getattr(theirs, "shape", ()), len(cell_faces))
    if cells is None:
        dim = 2 if face_nodes.shape[1] == 2 else dim  # a surface may lie in 3D
        cells = from_faces(np.where(cell_faces[:, :, None] < 0, -1, face_nodes[cell_faces]), dim)
        if (cells[:, 0] < 0).any():
            raise MeshError(
                f"Cell {np.argmin(cells[:, 0])} of the FiPy mesh is a general polygon or polyhedron. "
                f"Use triangles, quads, tetrahedra, pyramids, wedges or hexahedra."
            )
    mesh, _, number = Mesh._from_rows(points, cells, dim, seams="refuse" if grid is None else "keep")
    ids = find_rows(number[face_nodes], mesh._face_nodes)
    if (ids < 0).any():
        raise MeshError("The faces of the FiPy mesh do not bound its cells. Check its faceVertexIDs.")
    faces = {name: np.flatnonzero(np.asarray(mask)[ids]) for name, mask in _masks(theirs, "physicalFaces")}
    regions = {name: np.flatnonzero(np.asarray(mask)) for name, mask in _masks(theirs, "physicalCells")}
    mesh = mesh._with(boundaries=faces or named_sides(mesh), regions=regions, _grid=grid)
    if len(kept):  # FiPy gives a seam to the cell whose face it merged away
        ours = np.empty(len(face_nodes), np.intp)
        ours[ids] = np.arange(len(ids))
        mesh = joined(mesh, ours[merged], ours[kept])
        ids[ours[merged]] = kept
        ids = np.delete(ids, ours[kept])
    names = " ".join(kind.__name__ for kind in type(theirs).__mro__)
    for kind in ("cylindrical", "spherical"):
        if kind.title() in names:
            mesh = with_metric(mesh, kind, midpoint="SphericalUniform" in names)
    return mesh, ids


def _masks(theirs: Any, attribute: str) -> list[tuple[str, Any]]:
    return [
        (str(name), mask) for name, mask in getattr(theirs, attribute, {}).items() if np.any(np.asarray(mask))
    ]


def _unjoined(theirs: Any) -> tuple[Indices, Indices, Indices]:
    """The faces of each cell before periodic sides were joined, and the pairs (kept, merged away).

    A merged face stays in FiPy's tables, and hands its cell and its normal to the face that is kept.
    """
    cell_faces = _rows(theirs.cellFaceIDs)
    listed = np.zeros(theirs.numberOfFaces + 1, bool)
    listed[cell_faces] = True
    merged = np.flatnonzero(~listed[:-1])
    if not len(merged):
        return cell_faces, merged, merged
    owners, normals = _rows(theirs.faceCellIDs)[:, 0], np.ma.filled(theirs.faceNormals).T
    sides = cell_faces[owners[merged]]
    fit = (normals[sides] * normals[merged, None]).sum(axis=2)
    side = np.where((sides >= 0) & (owners[sides] == owners[merged, None]), fit, -2).argmax(axis=1)
    kept = cell_faces[owners[merged], side]
    cell_faces[owners[merged], side] = merged
    return cell_faces, kept, merged


def _as_lattice(points: Floats, shape: Any, n_cells: int) -> tuple[Indices | None, Grid | None]:
    """The cells if the mesh is a tensor grid of this shape, and its `Grid` if that is uniform too."""
    shape, dim = tuple(int(n) for n in shape), points.shape[1]
    if len(shape) != dim or np.prod(shape) != n_cells or np.prod(np.add(shape, 1)) != len(points):
        return None, None
    strides = np.cumprod([1, *(n + 1 for n in shape)])
    axes = [points[: strides[axis + 1] : strides[axis], axis] for axis in range(dim)]
    nodes, cells = lattice(axes, next(iter(CUTS[dim].values())))
    if not np.array_equal(nodes, points):
        return None, None
    spacing = tuple(float(x[-1] - x[0]) / n for x, n in zip(axes, shape, strict=True))
    if all(h > 0 and abs(np.diff(x) - h).max() <= 1e-9 * h for x, h in zip(axes, spacing, strict=True)):
        return cells, Grid(shape, tuple(points[0].tolist()), spacing, (False,) * dim)
    return cells, None

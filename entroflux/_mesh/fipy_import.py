"""Converting FiPy's meshes."""

from typing import Any

import numpy as np

from .._core import Floats, Indices, MeshError
from .arrays import coordinates
from .build import from_cells
from .data import MeshData
from .grid import Grid
from .lattice import lattice, named_sides
from .periodic import join_faces
from .shapes import from_faces
from .topology import find_rows

_UNIFORM = 1e-9  # spacings that differ by less than this fraction are equal but for round-off


def remember(fipy_mesh: Any, mesh: object, faces: Indices) -> None:
    """Store on `fipy_mesh` the `Mesh` that stands for it, and FiPy's index of each of that mesh's faces.

    FiPy replaces `_exteriorFaces` when it changes a mesh's topology, so the third entry tells whether the
    first two still hold.
    """
    faces.setflags(write=False)
    fipy_mesh._entroflux = mesh, faces, vars(fipy_mesh).get("_exteriorFaces")


def _rows(ids: Any) -> Indices:
    """Turn one of FiPy's masked tables, with one column an item, into padded rows."""
    return np.ma.filled(ids, -1).T.astype(np.int32, order="C")


def from_fipy(fipy_mesh: Any) -> tuple[MeshData, Indices]:
    """Convert a FiPy mesh with its names, periodic faces and metric. Also return FiPy's face indices."""
    if not fipy_mesh.numberOfCells:
        raise MeshError("The FiPy mesh has no cells. Give it nx, or a list of spacings.")
    points = coordinates(np.asarray(fipy_mesh.vertexCoords).T)
    dim = fipy_mesh.dim
    classes = [kind.__name__ for kind in type(fipy_mesh).__mro__]
    if "UniformGrid1D" in classes:  # it lacks this table
        face_nodes: Indices = np.arange(len(points), dtype=np.int32)[:, None]
    else:
        face_nodes = _rows(fipy_mesh.faceVertexIDs)
    cell_faces, kept, merged = _undo_periodic(fipy_mesh)
    cells, grid = _as_lattice(points, getattr(fipy_mesh, "shape", ()), len(cell_faces))
    if cells is None:
        dim = 2 if face_nodes.shape[1] == 2 else dim  # a surface may lie in 3D
        cells = from_faces(np.where(cell_faces[:, :, None] < 0, -1, face_nodes[cell_faces]), dim)
        if (cells[:, 0] < 0).any():
            raise MeshError(
                f"Cell {np.argmin(cells[:, 0])} of the FiPy mesh is a general polygon or polyhedron. "
                f"Use triangles, quads, tetrahedra, pyramids, wedges or hexahedra."
            )
    mesh, _, number = from_cells(points, cells, dim, seams="refuse" if grid is None else "keep")
    ids = find_rows(number[face_nodes], mesh.face_nodes)
    if (ids < 0).any():
        raise MeshError("The faces of the FiPy mesh do not bound its cells. Check its faceVertexIDs.")
    boundaries = _groups(getattr(fipy_mesh, "physicalFaces", {}), ids) or named_sides(mesh)
    regions = _groups(getattr(fipy_mesh, "physicalCells", {}), slice(None))
    mesh = mesh.with_geometry(boundaries=boundaries, regions=regions, grid=grid)
    if len(kept):  # FiPy gives a periodic face to the cell whose face it merged away
        from_fipy_id = np.empty(len(face_nodes), np.intp)
        from_fipy_id[ids] = np.arange(len(ids))
        mesh = join_faces(mesh, from_fipy_id[merged], from_fipy_id[kept])
        ids[from_fipy_id[merged]] = kept
        ids = np.delete(ids, from_fipy_id[kept])
    names = " ".join(classes)
    for kind in ("cylindrical", "spherical"):
        if kind.title() in names:
            mesh = mesh.with_metric(kind, midpoint="SphericalUniform" in names)
    return mesh, ids


def _groups(masks: dict[Any, Any], ids: Indices | slice) -> dict[str, Indices]:
    """Turn FiPy's masks into groups, leaving out empty ones. `ids` is FiPy's index of each item."""
    arrays = {str(name): np.asarray(mask) for name, mask in masks.items()}
    return {name: np.flatnonzero(mask[ids]) for name, mask in arrays.items() if mask.any()}


def _undo_periodic(fipy_mesh: Any) -> tuple[Indices, Indices, Indices]:
    """Return the faces of each cell before FiPy joined periodic sides, and the pairs that it joined.

    Of each pair one face is kept and one merged away. The merged face stays in FiPy's tables, and hands its
    cell and its normal to the face that is kept.
    """
    cell_faces = _rows(fipy_mesh.cellFaceIDs)
    listed = np.zeros(fipy_mesh.numberOfFaces + 1, bool)
    listed[cell_faces] = True
    merged = np.flatnonzero(~listed[:-1])
    if not len(merged):
        return cell_faces, merged, merged
    owners, normals = _rows(fipy_mesh.faceCellIDs)[:, 0], np.ma.filled(fipy_mesh.faceNormals).T
    sides = cell_faces[owners[merged]]
    fit = (normals[sides] * normals[merged, None]).sum(axis=2)
    side = np.where((sides >= 0) & (owners[sides] == owners[merged, None]), fit, -2).argmax(axis=1)
    kept = cell_faces[owners[merged], side]
    cell_faces[owners[merged], side] = merged
    return cell_faces, kept, merged


def _as_lattice(points: Floats, shape: Any, n_cells: int) -> tuple[Indices | None, Grid | None]:
    """Return the cells if the mesh is a tensor grid of this `shape`, and its `Grid` if it is uniform too."""
    shape = tuple(int(n) for n in shape)
    dim = points.shape[1]
    if len(shape) != dim or np.prod(shape) != n_cells or np.prod(np.add(shape, 1)) != len(points):
        return None, None
    strides = np.cumprod([1, *(n + 1 for n in shape)])
    axes = [points[: strides[axis + 1] : strides[axis], axis] for axis in range(dim)]
    nodes, cells = lattice(axes)
    if not np.array_equal(nodes, points):
        return None, None
    spacing = tuple(float(x[-1] - x[0]) / n for x, n in zip(axes, shape, strict=True))
    if all(h > 0 and abs(np.diff(x) - h).max() <= _UNIFORM * h for x, h in zip(axes, spacing, strict=True)):
        return cells, Grid(shape, tuple(points[0].tolist()), spacing, (False,) * dim)
    return cells, None

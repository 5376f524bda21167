"""Refusing meshes on which an answer would be wrong."""

import numpy as np

from .._core import Floats, Indices, MeshError, format_point
from .data import MeshData
from .geometry import CROSSED, EPS
from .shapes import MEASURES, corner_means
from .topology import THIRD_CELL, Faces

_TOUCHING = 1e-4  # a gap below this fraction of a cell's thickness counts as no gap
_SAME_FACE = 10  # faces whose centres are within this many such gaps are two copies of one face


def _label(points: Floats, cell_nodes: Indices, cell: int) -> str:
    """Return a cell's index and position, for an error message."""
    return f"{cell} near {format_point(corner_means(points, cell_nodes[[cell]])[0])}"


def check_cells(points: Floats, cell_nodes: Indices, faults: Indices) -> None:
    """Refuse cells that are flat, cross themselves or name a node twice. `cell_geometry` gives `faults`."""
    repeats = np.zeros(len(cell_nodes), bool)
    for i in range(cell_nodes.shape[1]):
        for j in range(i):
            repeats |= (cell_nodes[:, i] == cell_nodes[:, j]) & (cell_nodes[:, i] >= 0)
    bad = np.flatnonzero(repeats | (faults != 0))
    if len(bad):
        cell = bad[0]
        if repeats[cell]:
            why = "is degenerate: it names a node twice. Remove it or give it its true shape"
        elif faults[cell] == CROSSED:
            why = "is tangled: its sides cross. List its nodes in meshio's order, round the cell"
        else:
            why = f"is degenerate: its {MEASURES[points.shape[1]]} is zero. Remove it or mesh again"
        nodes = [int(node) for node in cell_nodes[cell] if node >= 0]
        count = f" In all, {len(bad)} cells are faulty." if len(bad) > 1 else ""
        raise MeshError(f"Cell {_label(points, cell_nodes, cell)}, with nodes {nodes}, {why}.{count}")


def check_faces(points: Floats, cell_nodes: Indices, faces: Faces) -> None:
    """Refuse a face that has three cells, or two cells on the same side."""
    kind, face, cell = faces.fault
    if not kind:
        return
    owner, neighbour = faces.cells[face]
    here = _label(points, cell_nodes, cell)
    for other in (owner, neighbour):
        if other >= 0 and set(cell_nodes[other]) == set(cell_nodes[cell]):
            raise MeshError(f"Cell {here} is a duplicate of cell {other}. Remove repeated cells.")
    if kind == THIRD_CELL:
        raise MeshError(
            f"The mesh is non-manifold or tangled: cell {here} has a face that cells {owner} and "
            f"{neighbour} already share. A face has at most two cells; remove the overlap or branch."
        )
    raise MeshError(
        f"The mesh is tangled or non-manifold: cell {here} overlaps cell {owner}, for both lie on the same "
        f"side of a face that they share. One is inverted; smooth the mesh or make it again."
    )


def check_areas(points: Floats, cell_nodes: Indices, faces: Faces, areas: Floats) -> None:
    """Refuse faces whose area is zero or not finite, since they have no normal."""
    usable = (areas > 0) & np.isfinite(areas)
    if not usable.all():
        face = np.argmin(usable)
        raise MeshError(
            f"Cell {_label(points, cell_nodes, faces.cells[face, 0])} is degenerate: one of its faces "
            f"has size {areas[face]:g}. Merge nodes that coincide, or mesh again."
        )


def check_boundary(mesh: MeshData) -> None:
    """Refuse overlapping cells, unmerged seams and hanging nodes.

    Probe just inside and just outside each exterior face. Another cell inside means an overlap. Another
    cell outside means that two cells touch without sharing a face.
    """
    faces = mesh.exterior_faces
    middles = corner_means(mesh.points, mesh.face_nodes[faces])
    owners = mesh.face_cells[faces, 0]
    step = _TOUCHING * mesh.owner_thickness(faces) + 4 * EPS * abs(middles).max(axis=1)
    outward = step[:, None] * mesh.face_normals[faces]
    behind = mesh.locator.find(middles - outward, excluded=owners)
    if (behind >= 0).any():
        i = np.argmax(behind >= 0)
        raise MeshError(
            f"Cells {owners[i]} and {behind[i]} overlap at {format_point(middles[i])}. Untangle the mesh, "
            f"or fuse its parts before meshing (in Gmsh: BooleanFragments)."
        )
    beyond = mesh.locator.find(middles + outward, excluded=owners)
    bad = np.flatnonzero(beyond >= 0)
    if not len(bad):
        return
    i = bad[0]
    sides = mesh.cell_faces[beyond[i]]
    gaps = np.linalg.norm(mesh.face_centers[sides[sides >= 0]] - mesh.face_centers[faces[i]], axis=1)
    if gaps.min() < _SAME_FACE * step[i]:
        cause = "an unmerged seam: its nodes are duplicated. Pass seams='merge' to join coincident nodes"
    else:
        cause = "hanging nodes. Make it conforming (in Gmsh: BooleanFragments)"
    raise MeshError(
        f"Cells {owners[i]} and {beyond[i]} meet at {format_point(middles[i])} without sharing "
        f"a face, so {len(bad)} faces inside the domain would act as boundaries. The mesh has {cause}, "
        f"or pass seams='keep' if this is a slit or a thin wall."
    )

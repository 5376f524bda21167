"""Refusing meshes on which an answer would be wrong, and describing the others."""

from collections import Counter
from typing import TYPE_CHECKING

import numpy as np

from .._core.errors import MeshError, format_point
from .._core.types import Floats, Indices
from .geometry import CROSSED, EPS
from .shapes import corner_means
from .topology import CROWDED, Faces

if TYPE_CHECKING:
    from .mesh import Mesh

# The farthest corner from the centroid over dim * volume / surface, when all edges are equal.
REGULAR = {"line": 1, "triangle": 2, "quad": 2**0.5, "tetra": 3, "pyramid": 2.816, "wedge": 2.273}
REGULAR["hexahedron"] = 3**0.5


def _cell(points: Floats, cell_nodes: Indices, cell: int) -> str:
    return f"{cell} near {format_point(corner_means(points, cell_nodes[[cell]])[0])}"


def check_cells(points: Floats, cell_nodes: Indices, faults: Indices) -> None:
    """Refuse cells that are flat, cross themselves or name a node twice."""
    repeats = np.zeros(len(cell_nodes), bool)
    for i in range(cell_nodes.shape[1]):
        for j in range(i):
            repeats |= (cell_nodes[:, i] == cell_nodes[:, j]) & (cell_nodes[:, i] >= 0)
    bad = np.flatnonzero(repeats | (faults != 0))
    if len(bad):
        cell, measure = bad[0], ("length", "area", "volume")[points.shape[1] - 1]
        if repeats[cell]:
            why = "is degenerate: it names a node twice. Remove it or give it its true shape"
        elif faults[cell] == CROSSED:
            why = "is tangled: its sides cross. List its nodes in meshio's order, round the cell"
        else:
            why = f"is degenerate: its {measure} is zero. Remove it or mesh again"
        nodes = [int(node) for node in cell_nodes[cell] if node >= 0]
        count = f" In all, {len(bad)} cells are faulty." if len(bad) > 1 else ""
        raise MeshError(f"Cell {_cell(points, cell_nodes, cell)}, with nodes {nodes}, {why}.{count}")


def check_faces(points: Floats, cell_nodes: Indices, faces: Faces) -> None:
    """Refuse faces with three cells, or with two on the same side."""
    kind, face, cell = faces.fault
    if not kind:
        return
    owner, neighbour = faces.cells[face]
    here = _cell(points, cell_nodes, cell)
    for other in (owner, neighbour):
        if other >= 0 and set(cell_nodes[other]) == set(cell_nodes[cell]):
            raise MeshError(f"Cell {here} is a duplicate of cell {other}. Remove repeated cells.")
    if kind == CROWDED:
        raise MeshError(
            f"The mesh is non-manifold or tangled: cell {here} has a face that cells {owner} and "
            f"{neighbour} already share. A face has at most two cells; remove the overlap or branch."
        )
    raise MeshError(
        f"The mesh is tangled or non-manifold: cell {here} overlaps cell {owner}, for both lie on the same "
        f"side of a face that they share. One is inverted; smooth the mesh or make it again."
    )


def check_areas(mesh: "Mesh") -> None:
    """Refuse faces without a normal."""
    usable = (mesh.face_areas > 0) & np.isfinite(mesh.face_areas)
    if not usable.all():
        face = np.argmin(usable)
        raise MeshError(
            f"Cell {_cell(mesh.points, mesh._cell_nodes, mesh.face_cells[face, 0])} is degenerate: one of "
            f"its faces has size {mesh.face_areas[face]:g}. Merge nodes that coincide, or mesh again."
        )


def depths(mesh: "Mesh", faces: Indices) -> Floats:
    """The thickness of the owner of each face: its volume over its largest face."""
    owners = mesh.face_cells[faces, 0]
    sides = mesh._cell_faces[owners]
    return mesh.cell_volumes[owners] / (mesh.face_areas[sides] * (sides >= 0)).max(axis=1)


def check_boundary(mesh: "Mesh") -> None:
    """Refuse exterior faces that have another cell on either side: seams, hanging nodes, overlaps."""
    faces = mesh.exterior_faces
    middles = corner_means(mesh.points, mesh._face_nodes[faces])
    step = 1e-4 * depths(mesh, faces) + 4 * EPS * abs(middles).max(axis=1)
    owners, steps = mesh.face_cells[faces, 0], step[:, None] * mesh.face_normals[faces]
    beyond, behind = (mesh._locator.find(probes, owners) for probes in (middles + steps, middles - steps))
    if (behind >= 0).any():
        i = np.argmax(behind >= 0)
        raise MeshError(
            f"Cells {owners[i]} and {behind[i]} overlap at {format_point(middles[i])}. Untangle the mesh, or fuse "
            f"its parts before meshing (in Gmsh: BooleanFragments)."
        )
    bad = np.flatnonzero(beyond >= 0)
    if not len(bad):
        return
    i = bad[0]
    sides = mesh._cell_faces[beyond[i]]
    gaps = np.linalg.norm(mesh.face_centers[sides[sides >= 0]] - mesh.face_centers[faces[i]], axis=1)
    if gaps.min() < 10 * step[i]:
        cause = "an unmerged seam: its nodes are duplicated. Pass seams='merge' to join coincident nodes"
    else:
        cause = "hanging nodes. Make it conforming (in Gmsh: BooleanFragments)"
    raise MeshError(
        f"Cells {owners[i]} and {beyond[i]} meet at {format_point(middles[i])} without sharing "
        f"a face, so {len(bad)} faces inside the domain would act as boundaries. The mesh has {cause}, "
        f"or pass seams='keep' if this is a slit or a thin wall."
    )


def describe(mesh: "Mesh") -> str:
    """Cells, groups and quality, as `print(mesh)` shows them."""
    kinds: Counter[str] = Counter()
    for name, rows in mesh._blocks:
        kinds[name] += len(rows)
    measure = ("length", "area", "volume")[mesh.dim - 1]
    spans = " x ".join(f"[{column.min():.6g}, {column.max():.6g}]" for column in mesh.points.T)
    census = ", ".join(f"{n} {name}" for name, n in kinds.items())
    lines = [
        f"Mesh in {mesh.dim}D: {mesh.n_cells} cells ({census}), "
        f"{len(mesh.points)} nodes, {len(mesh.face_areas)} faces",
        f"  extent      {spans}, {mesh._radial or measure}{' volume' * bool(mesh._radial)} "
        f"{mesh.cell_volumes.sum():.6g}",
    ]
    unnamed = mesh.face_cells[:, 1] < 0
    for name, faces in mesh.boundaries.items():
        inside = np.count_nonzero(mesh.face_cells[faces, 1] >= 0)
        unnamed[faces] = False
        note = f" ({inside} interior)" if inside else ""
        lines.append(
            f"  boundary    {name!r}: {len(faces)} faces{note}, size {mesh.face_areas[faces].sum():.6g}"
        )
    if unnamed.any():
        lines.append(
            f"  boundary    unnamed: {unnamed.sum()} faces, size {mesh.face_areas[unnamed].sum():.6g}"
        )
    if len(mesh._seam_faces):
        lines.append(f"  periodic    {len(mesh._seam_faces)} pairs of faces joined")
    for name, cells in mesh.regions.items():
        lines.append(f"  region      {name!r}: {len(cells)} cells, size {mesh.cell_volumes[cells].sum():.6g}")
    for label, data in (("cell data", mesh.cell_data), ("point data", mesh.point_data)):
        if data:
            lines.append(f"  {label:<12}{', '.join(map(repr, data))}")
    return "\n".join(lines + _quality(mesh))


def _quality(mesh: "Mesh") -> list[str]:
    """A cell's width is 2 volume / surface: the step of an explicit scheme is width / speed."""
    surfaces = (mesh.face_areas[mesh._cell_faces] * (mesh._cell_faces >= 0)).sum(axis=1)
    widths = 2 * mesh.cell_volumes / surfaces
    worst = int(np.argmin(widths))
    reach = np.zeros(mesh.n_cells)
    for column in mesh._cell_nodes.T:
        reach = np.maximum(
            reach, np.linalg.norm(mesh.points[column] - mesh.cell_centers, axis=1) * (column >= 0)
        )
    aspects = 2 * reach / (mesh.dim * widths)
    aspects /= np.repeat([REGULAR[name] for name, _ in mesh._blocks], [len(rows) for _, rows in mesh._blocks])
    across = mesh.cell_centers[mesh.face_cells[:, 1]] - mesh.cell_centers[mesh.face_cells[:, 0]]
    across[mesh._seam_faces] += mesh._seam_shifts
    inner = mesh.face_cells[:, 1] >= 0
    cosines = (across * mesh.face_normals).sum(axis=1)[inner] / np.linalg.norm(across[inner], axis=1)
    angle = np.degrees(np.arccos(max(cosines.min(initial=1), -1)))
    return [
        f"  quality     aspect ratio {np.median(aspects):.3g} (median) to {aspects.max():.3g}, "
        f"non-orthogonality up to {angle:.0f} degrees",
        f"  time step   limited by cell {worst} at {format_point(mesh.cell_centers[worst])}: "
        f"width {widths[worst]:.3g}, median {np.median(widths):.3g}",
    ]

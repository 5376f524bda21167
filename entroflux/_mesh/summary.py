"""The summary of a mesh that `print(mesh)` shows."""

from collections import Counter

import numpy as np

from .._core import format_point
from .data import MeshData
from .shapes import MEASURES, fill_padding

# The raw aspect ratio (see `_quality`) of the cell whose edges are all equal, by shape.
_REGULAR = {"line": 1, "triangle": 2, "quad": 2**0.5}
_REGULAR |= {"tetra": 3, "pyramid": 2.816, "wedge": 2.273, "hexahedron": 3**0.5}


def describe(mesh: MeshData) -> str:
    """Return a table of the mesh's cells, extent, groups, fields and quality."""
    shape_counts: Counter[str] = Counter()
    for name, rows in mesh.blocks:
        shape_counts[name] += len(rows)
    measure = f"{mesh.radial} volume" if mesh.radial else MEASURES[mesh.dim]
    spans = " x ".join(f"[{column.min():.6g}, {column.max():.6g}]" for column in mesh.points.T)
    census = ", ".join(f"{n} {name}" for name, n in shape_counts.items())
    lines = [
        f"Mesh in {mesh.dim}D: {mesh.n_cells} cells ({census}), "
        f"{len(mesh.points)} nodes, {len(mesh.face_areas)} faces",
        f"  extent      {spans}, {measure} {mesh.cell_volumes.sum():.6g}",
    ]
    unnamed = mesh.face_cells[:, 1] < 0
    for name, faces in mesh.boundaries.items():
        inside = np.count_nonzero(mesh.face_cells[faces, 1] >= 0)
        unnamed[faces] = False
        note = f" ({inside} interior)" if inside else ""
        size = mesh.face_areas[faces].sum()
        lines.append(f"  boundary    {name!r}: {len(faces)} faces{note}, size {size:.6g}")
    if unnamed.any():
        size = mesh.face_areas[unnamed].sum()
        lines.append(f"  boundary    unnamed: {unnamed.sum()} faces, size {size:.6g}")
    if len(mesh.periodic_faces):
        lines.append(f"  periodic    {len(mesh.periodic_faces)} pairs of faces joined")
    for name, cells in mesh.regions.items():
        lines.append(f"  region      {name!r}: {len(cells)} cells, size {mesh.cell_volumes[cells].sum():.6g}")
    for label, data in (("cell data", mesh.cell_data), ("point data", mesh.point_data)):
        if data:
            lines.append(f"  {label:<12}{', '.join(map(repr, data))}")
    return "\n".join(lines + _quality(mesh))


def _quality(mesh: MeshData) -> list[str]:
    """Return the lines on the quality of the cells, and on the cell that limits the time step.

    A cell's width is 2 volume / surface: the step of an explicit scheme is width / speed. Its raw aspect
    ratio is the distance from its centroid to its farthest corner, over dim * volume / surface.
    Non-orthogonality is the angle between a face's normal and the line through its two centroids.
    """
    surfaces = (mesh.face_areas[mesh.cell_faces] * (mesh.cell_faces >= 0)).sum(axis=1)
    widths = 2 * mesh.cell_volumes / surfaces
    narrowest = int(np.argmin(widths))
    corners = fill_padding(mesh.cell_nodes).T
    radii = np.max([np.linalg.norm(mesh.points[k] - mesh.cell_centers, axis=1) for k in corners], axis=0)
    aspects = 2 * radii / (mesh.dim * widths)
    aspects /= np.repeat([_REGULAR[name] for name, _ in mesh.blocks], [len(rows) for _, rows in mesh.blocks])
    across = mesh.cell_centers[mesh.face_cells[:, 1]] - mesh.cell_centers[mesh.face_cells[:, 0]]
    across[mesh.periodic_faces] += mesh.periodic_shifts
    inner = mesh.face_cells[:, 1] >= 0
    cosines = (across * mesh.face_normals).sum(axis=1)[inner] / np.linalg.norm(across[inner], axis=1)
    angle = np.degrees(np.arccos(max(cosines.min(initial=1), -1)))
    return [
        f"  quality     aspect ratio {np.median(aspects):.3g} (median) to {aspects.max():.3g}, "
        f"non-orthogonality up to {angle:.0f} degrees",
        f"  time step   limited by cell {narrowest} at {format_point(mesh.cell_centers[narrowest])}: "
        f"width {widths[narrowest]:.3g}, median {np.median(widths):.3g}",
    ]

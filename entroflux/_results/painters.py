"""Fields in two and three dimensions as matplotlib artists.

A painter does the geometry once. `paint` then draws one set of values and returns the artists, so
that a film can remove them again. `colours` holds `cmap`, `norm` and the user's other keywords.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection, PathCollection, PolyCollection
from mpl_toolkits.mplot3d.art3d import Line3DCollection, Poly3DCollection

from .._core import AXES, Floats, Indices, InputError, number
from .._mesh.mesh import Mesh
from .._mesh.shapes import fill_padding
from .quadratic import linear_subcells
from .space import Space, sampling

_MANY_CELLS = 150_000  # beyond this, pixels are quicker than polygons and look the same
_LEAST_FACETS = 6000  # on a surface; matplotlib gives each one colour and one depth, so they must be small
_EDGES: dict[str, Any] = {"edgecolors": (0, 0, 0, 0.45), "linewidths": 0.3}


@dataclass
class Painter:
    """Draws fields with `paint(ax, values, colours)`.

    `axes` are the coordinates shown, and `caption` is what the title must add, such as the plane.
    """

    axes: list[int]
    paint: Callable[[Any, Floats, dict[str, Any]], list[Any]]
    caption: str = ""


def painter(space: Space, plane: Any, edges: bool) -> Painter:
    """Return the painter for fields of `space`, or for their slice by `plane`. `edges` draws the mesh."""
    if plane is not None:
        return _pixel_painter(space, edges, *_parse_plane(plane, space.mesh))
    if space.mesh.dim == 3:
        return _surface_painter(space, edges)
    if space.mesh.n_cells > _MANY_CELLS and space.on_cells:
        return _pixel_painter(space, edges)
    return _polygon_painter(space, edges)


def _polygon_painter(space: Space, edges: bool) -> Painter:
    """Return a 2D painter of flat cells, or of filled contours of nodal values.

    It outlines the boundary, so that the domain shows under pale colours too.
    """
    points, blocks = space.geometry()
    mesh = space.mesh
    corners: Any = mesh.points[fill_padding(mesh.internal.cell_nodes)] if edges or space.on_cells else []
    outlines = PolyCollection(corners).get_paths()  # slow to make, so all frames share them
    triangles = np.concatenate([_fan(cells) for _, cells in linear_subcells(blocks)])
    boundary: Any = mesh.points[mesh.internal.face_nodes[mesh.exterior_faces]]

    def paint(ax: Any, values: Floats, colours: dict[str, Any]) -> list[Any]:
        if space.on_cells:
            flat = PathCollection(outlines, array=values, antialiased=False, linewidths=0, **colours)
            artists = [ax.add_collection(flat, autolim=False)]
        else:
            levels = colours["norm"].inverse(np.linspace(0, 1, 97))
            filled = {"levels": np.asarray(levels), "extend": "both", **colours}
            artists = [ax.tricontourf(*points.T, triangles, values, **filled)]
        artists[0].set_rasterized(True)
        if edges:
            wires = PathCollection(outlines, facecolors="none", **_EDGES)
            artists.append(ax.add_collection(wires, autolim=False))
        return [*artists, ax.add_collection(LineCollection(boundary, colors="black", linewidths=0.6))]

    return Painter([0, 1], paint)


def _pixel_painter(space: Space, edges: bool, normal: int = 2, position: float = 0.0) -> Painter:
    """Return a painter of the values at pixel centres. In 3D they lie where axis `normal` is `position`."""
    mesh = space.mesh
    axes = [k for k in range(mesh.dim) if k != normal]
    low, high = mesh.points.min(axis=0)[axes], mesh.points.max(axis=0)[axes]
    counts = np.maximum((high - low) / (high - low).max() * (1000 if mesh.dim == 2 else 500), 100).astype(int)
    ticks = [a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)]
    points = np.full((counts.prod(), mesh.dim), position)
    points[:, axes] = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    cells = mesh.internal.locate(points).reshape(counts[::-1])
    inside = cells >= 0
    sample = (lambda v: v[cells[inside]]) if space.on_cells else sampling(space, points[inside.ravel()])
    placement = {"origin": "lower", "extent": (low[0], high[0], low[1], high[1])}

    def paint(ax: Any, values: Floats, colours: dict[str, Any]) -> list[Any]:
        image = np.full(cells.shape, np.nan)
        image[inside] = sample(values)
        artists = [ax.imshow(image, **placement, **colours)]
        if edges:
            shade = np.zeros((*cells.shape, 4))
            shade[1:, 1:, 3] = 0.45 * ((cells[1:, 1:] != cells[:-1, 1:]) | (cells[1:, 1:] != cells[1:, :-1]))
            artists.append(ax.imshow(shade, **placement))
        return artists

    return Painter(axes, paint, f" on {AXES[normal]} = {position:g}" if mesh.dim == 3 else "")


def _surface_painter(space: Space, edges: bool) -> Painter:
    """Return a painter of the boundary of a 3D body, lit a little so that its shape shows."""
    points, blocks = space.geometry()
    mesh, node = space.mesh, np.arange(len(points))
    if len(mesh.internal.periodic_faces):  # seams are part of the surface too
        mesh = Mesh(mesh.points, mesh.internal.blocks, seams="keep")
    face_outlines = mesh.points[fill_padding(mesh.internal.face_nodes[mesh.exterior_faces])]
    normals = mesh.face_normals[mesh.exterior_faces]
    if points is not space.mesh.points:
        mesh = Mesh(points, linear_subcells(blocks), point_data={"node": node}, seams="keep")
        node = mesh.point_data["node"]
    outlines = node[fill_padding(mesh.internal.face_nodes[mesh.exterior_faces])]
    triangles = _fan(outlines)
    subtriangles = _subtriangles(len(triangles))
    centroids = subtriangles.mean(axis=1)
    corners = np.einsum("pij,tjd->tpid", subtriangles, points[triangles]).reshape(-1, 3, 3)
    faces = np.repeat(mesh.exterior_faces, (outlines.shape[1] - 2) * len(subtriangles))
    light = 0.84 + 0.16 * mesh.face_normals[faces] @ (-0.2, -0.5, 0.84)

    def paint(ax: Any, values: Floats, colours: dict[str, Any]) -> list[Any]:
        shown = values[mesh.face_cells[faces, 0]] if space.on_cells else values[triangles] @ centroids.T
        others = dict(colours)
        rgba = others.pop("cmap")(others.pop("norm")(shown.ravel()))
        rgba[:, :3] *= light[:, None]
        artists = [Poly3DCollection(corners, facecolors=rgba, edgecolors=rgba, linewidths=0.3, **others)]
        if edges:
            elevation, azimuth = np.radians([ax.elev, ax.azim])
            eye = np.cos(elevation) * np.cos(azimuth), np.cos(elevation) * np.sin(azimuth), np.sin(elevation)
            facing = face_outlines[normals @ eye > 0]
            artists.append(Line3DCollection(np.hstack([facing, facing[:, :1]]), **_EDGES))
        ax.computed_zorder = False
        for artist in artists:
            ax.add_collection3d(artist)
        return artists

    return Painter([0, 1, 2], paint)


def _subtriangles(count: int) -> Floats:
    """Return the barycentric corners (p, 3, 3) of the triangles into which each of `count` is cut."""
    corners = np.eye(3)[None]
    while len(corners) * count < _LEAST_FACETS:
        a, b, c = corners.transpose(1, 0, 2)
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        quarters = (a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca)
        corners = np.concatenate([np.stack(quarter, axis=1) for quarter in quarters])
    return corners


def _parse_plane(plane: Any, mesh: Mesh) -> tuple[int, float]:
    """Return the axis and the position of a slice given as ("z", 0.5), or as "z" for the middle."""
    name, *rest = plane if isinstance(plane, tuple | list) and plane else (plane,)
    if mesh.dim != 3 or name not in list(AXES) or len(rest) > 1:
        raise InputError(f'slice is for 3D meshes, as "z" or ("z", 0.5). This is {plane!r} in {mesh.dim}D.')
    along = mesh.points[:, AXES.index(name)]
    position = number(rest[0], "The position of the slice") if rest else (along.min() + along.max()) / 2
    if not along.min() <= position <= along.max():
        raise InputError(
            f"The plane {name} = {position:g} misses the mesh. Try {along.min():g} to {along.max():g}."
        )
    return AXES.index(name), position


def _fan(polygons: Indices) -> Indices:
    """Return the k - 2 triangles of each polygon with k nodes."""
    return polygons[:, [[0, k, k + 1] for k in range(1, polygons.shape[1] - 1)]].reshape(-1, 3)

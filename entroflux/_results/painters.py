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

from .._core.errors import InputError, number
from .._core.functions import AXES
from .._core.types import Floats, Indices
from .._mesh.mesh import Mesh
from .quadratic import linear_parts
from .space import Space, sampling

_MANY_CELLS = 150_000  # beyond this, pixels are quicker than polygons and look the same
_EDGES: dict[str, Any] = {"edgecolors": (0, 0, 0, 0.45), "linewidths": 0.3}


@dataclass
class Painter:
    """`axes` are the coordinates shown, and `caption` says what the title must add."""

    axes: list[int]
    paint: Callable[[Any, Floats, dict[str, Any]], list[Any]]
    caption: str = ""


def painter(space: Space, plane: Any, edges: bool) -> Painter:
    """The painter for fields of `space`, or for their slice by `plane`."""
    if plane is not None:
        axis, position = _plane(plane, space.mesh)
        return _pixels(space, edges, axis, position)
    if space.mesh.dim == 3:
        return _surface(space, edges)
    if space.mesh.n_cells > _MANY_CELLS and space.on_cells:
        return _pixels(space, edges)
    return _polygons(space, edges)


def _polygons(space: Space, edges: bool) -> Painter:
    """Flat cells or filled contours of nodal values, outlined so that pale colours show the domain too."""
    points, blocks = space.geometry()
    corners: Any = (
        space.mesh.points[_closed(space.mesh.internal.cell_nodes)] if edges or space.on_cells else []
    )
    outlines = PolyCollection(corners).get_paths()  # slow to make, so all frames share them
    triangles = np.concatenate([_fan(cells) for _, cells in linear_parts(blocks)])
    rim: Any = space.mesh.points[space.mesh.internal.face_nodes[space.mesh.exterior_faces]]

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
            artists.append(
                ax.add_collection(PathCollection(outlines, facecolors="none", **_EDGES), autolim=False)
            )
        return [*artists, ax.add_collection(LineCollection(rim, colors="black", linewidths=0.6))]

    return Painter([0, 1], paint)


def _pixels(space: Space, edges: bool, normal: int = 2, position: float = 0.0) -> Painter:
    """An image of the values at the pixel centres of the plane `normal` = `position`."""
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
    frame = {"origin": "lower", "extent": (low[0], high[0], low[1], high[1])}

    def paint(ax: Any, values: Floats, colours: dict[str, Any]) -> list[Any]:
        image = np.full(cells.shape, np.nan)
        image[inside] = sample(values)
        artists = [ax.imshow(image, **frame, **colours)]
        if edges:
            shade = np.zeros((*cells.shape, 4))
            shade[1:, 1:, 3] = 0.45 * ((cells[1:, 1:] != cells[:-1, 1:]) | (cells[1:, 1:] != cells[1:, :-1]))
            artists.append(ax.imshow(shade, **frame))
        return artists

    return Painter(axes, paint, f" on {AXES[normal]} = {position:g}" if mesh.dim == 3 else "")


def _surface(space: Space, edges: bool) -> Painter:
    """The boundary of a body, lit a little so that its shape shows."""
    points, blocks = space.geometry()
    mesh, node = space.mesh, np.arange(len(points))
    if len(mesh.internal.seam_faces):  # seams are part of the surface too
        mesh = Mesh(mesh.points, mesh.internal.blocks, seams="keep")
    rims = mesh.points[_closed(mesh.internal.face_nodes[mesh.exterior_faces])]
    normals = mesh.face_normals[mesh.exterior_faces]
    if points is not space.mesh.points:
        mesh = Mesh(points, linear_parts(blocks), point_data={"node": node}, seams="keep")
        node = mesh.point_data["node"]
    faces = mesh.exterior_faces
    outlines = node[_closed(mesh.internal.face_nodes[faces])]
    triangles = _fan(outlines)
    faces = np.repeat(faces, outlines.shape[1] - 2)
    # Matplotlib gives a polygon one colour and one depth, so large ones are cut up.
    pieces = np.eye(3)[None]
    while len(pieces) * len(triangles) < 6000:
        a, b, c = pieces.transpose(1, 0, 2)
        ab, bc, ca = (a + b) / 2, (b + c) / 2, (c + a) / 2
        pieces = np.concatenate(
            [np.stack(t, 1) for t in ((a, ab, ca), (ab, b, bc), (ca, bc, c), (ab, bc, ca))]
        )
    corners = np.einsum("pij,tjd->tpid", pieces, points[triangles]).reshape(-1, 3, 3)
    faces = np.repeat(faces, len(pieces))
    light = 0.84 + 0.16 * mesh.face_normals[faces] @ (-0.2, -0.5, 0.84)

    def paint(ax: Any, values: Floats, colours: dict[str, Any]) -> list[Any]:
        shown = values[mesh.face_cells[faces, 0]] if space.on_cells else values[triangles] @ pieces.mean(1).T
        others = dict(colours)
        rgba = others.pop("cmap")(others.pop("norm")(shown.ravel()))
        rgba[:, :3] *= light[:, None]
        artists = [Poly3DCollection(corners, facecolors=rgba, edgecolors=rgba, linewidths=0.3, **others)]
        if edges:
            up, round_ = np.radians([ax.elev, ax.azim])
            eye = np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)
            facing = rims[normals @ eye > 0]
            artists.append(Line3DCollection(np.hstack([facing, facing[:, :1]]), **_EDGES))
        ax.computed_zorder = False
        for artist in artists:
            ax.add_collection3d(artist)
        return artists

    return Painter([0, 1, 2], paint)


def _plane(plane: Any, mesh: Mesh) -> tuple[int, float]:
    """The axis and position of "z" (through the middle) or ("z", 0.5)."""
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


def _closed(nodes: Indices) -> Indices:
    """Polygons with their first node in place of the padding."""
    return np.where(nodes < 0, nodes[:, :1], nodes)


def _fan(polygons: Indices) -> Indices:
    """The k - 2 triangles of each polygon with k nodes."""
    return polygons[:, [[0, k, k + 1] for k in range(1, polygons.shape[1] - 1)]].reshape(-1, 3)

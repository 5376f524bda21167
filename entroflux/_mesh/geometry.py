"""Volumes, centroids and area vectors of cells and faces.

A cell is cut into simplices that meet at its first corner. With their signed volumes V_i and
centroids c_i,

    V = sum V_i,    centroid = sum V_i c_i / V.

A quadrilateral face is the fan of four triangles about the mean of its corners. The fan has the area
vector of the bilinear patch and bounds the same volume, so cells close however warped they are.
Sums run in coordinates relative to a corner, which keeps their digits far from the origin.
"""

import math

import numpy as np

from .._core import Array, Floats, Indices
from .._core.jit import kernel
from .shapes import corner_counts, face_table

FLAT, CROSSED = 1, 2  # the faults of a cell
EPS = float(np.finfo(float).eps)
_THINNEST = 1e-13  # a cell thinner than this fraction of its length is flat within round-off
Vector = tuple[float, float, float]
Measures = tuple[Array, Array, Array]  # the results of `cell_geometry`, for its kernels to fill


def cell_geometry(points: Floats, cell_nodes: Indices) -> tuple[Floats, Floats, Indices]:
    """Compute the signed volumes (n,), centroids (n, dim) and faults (FLAT, CROSSED or 0) of cells."""
    n, dim = len(cell_nodes), points.shape[1]
    if dim == 1:
        a, b = points[cell_nodes[:, 0]], points[cell_nodes[:, 1]]
        return (b - a)[:, 0], (a + b) / 2, FLAT * (abs(b - a) <= 2 * EPS * abs(a))[:, 0]
    out = np.empty(n), np.empty((n, dim)), np.zeros(n, np.int8)
    if dim == 2:
        _measure_polygons(points, cell_nodes, corner_counts(cell_nodes), out)
    else:
        _measure_polyhedra(points, cell_nodes, corner_counts(cell_nodes), face_table(dim), out)
    return out


def face_geometry(
    points: Floats, face_nodes: Indices, face_cells: Indices, cell_centers: Floats
) -> tuple[Floats, Floats, Floats]:
    """Compute the areas (n,), unit normals out of the owners (n, dim) and centroids (n, dim) of faces."""
    n, dim = len(face_nodes), points.shape[1]
    if dim == 1:
        centers = points[face_nodes[:, 0]]
        return np.ones(n), np.sign(centers - cell_centers[face_cells[:, 0]]), centers
    areas, normals, centers = np.empty(n), np.empty((n, dim)), np.empty((n, dim))
    (_measure_edges if dim == 2 else _measure_facets)(points, face_nodes, areas, normals, centers)
    return areas, normals, centers


@kernel
def _is_flat(volume: float, area: float, length: float, offset: float) -> bool:
    """Return whether a cell is no thicker than the rounding error of its coordinates.

    The thickness is volume / area. `length` is the cell's extent, and `offset` its distance from the origin.
    """
    return not abs(volume) > area * (_THINNEST * length + EPS * offset)


@kernel
def _is_crossed(abc: float, acd: float, abd: float) -> bool:
    """Return whether neither diagonal lies inside the quad abcd, given three triangles' signed areas."""
    return abc * acd < 0 and abd * (abc + acd - abd) < 0


@kernel
def _measure_polygons(points: Floats, nodes: Indices, counts: Indices, out: Measures) -> None:
    """Measure each triangle or quad as the two triangles (0, a, b) and (0, b, c); a triangle has c = b."""
    volumes, centers, faults = out
    for c in range(len(nodes)):
        x, y = points[nodes[c, 0], 0], points[nodes[c, 0], 1]
        ax, ay = points[nodes[c, 1], 0] - x, points[nodes[c, 1], 1] - y
        bx, by = points[nodes[c, 2], 0] - x, points[nodes[c, 2], 1] - y
        cx, cy = bx, by
        if counts[c] == 4:
            cx, cy = points[nodes[c, 3], 0] - x, points[nodes[c, 3], 1] - y
        first, second, corner = ax * by - ay * bx, bx * cy - by * cx, ax * cy - ay * cx
        twice_area = first + second
        volumes[c] = twice_area / 2
        centers[c, 0] = x + (first * (ax + bx) + second * (bx + cx)) / (3 * twice_area)
        centers[c, 1] = y + (first * (ay + by) + second * (by + cy)) / (3 * twice_area)
        length = abs(ax) + abs(ay) + abs(cx) + abs(cy)
        if _is_crossed(first, second, corner):
            faults[c] = CROSSED
        elif _is_flat(twice_area, length, length, abs(x) + abs(y)):
            faults[c] = FLAT


@kernel
def _measure_edges(points: Floats, nodes: Indices, areas: Floats, normals: Floats, centers: Floats) -> None:
    """Fill in the length, unit normal and midpoint of each face of a 2D mesh."""
    for f in range(len(nodes)):
        a, b = nodes[f, 0], nodes[f, 1]
        dx, dy = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        areas[f] = length = math.sqrt(dx * dx + dy * dy)
        normals[f, 0], normals[f, 1] = dy / length, -dx / length
        centers[f, 0], centers[f, 1] = points[a, 0] + dx / 2, points[a, 1] + dy / 2


@kernel
def _offset(points: Floats, i: int, origin: int) -> Vector:
    """Return the vector from node `origin` to node i."""
    x, y, z = points[origin, 0], points[origin, 1], points[origin, 2]
    return points[i, 0] - x, points[i, 1] - y, points[i, 2] - z


@kernel
def _plus(a: Vector, weight: float, b: Vector) -> Vector:
    """Return a + weight * b."""
    return a[0] + weight * b[0], a[1] + weight * b[1], a[2] + weight * b[2]


@kernel
def _dot(a: Vector, b: Vector) -> float:
    """Return the dot product of a and b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def _triangle(a: Vector, b: Vector, c: Vector) -> tuple[Vector, Vector]:
    """Return twice the area vector of the triangle abc, and the sum of its corners."""
    u, v = _plus(b, -1.0, a), _plus(c, -1.0, a)
    cross = u[1] * v[2] - u[2] * v[1], u[2] * v[0] - u[0] * v[2], u[0] * v[1] - u[1] * v[0]
    return cross, _plus(_plus(a, 1.0, b), 1.0, c)


@kernel
def _fan(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[tuple[Vector, Vector], ...]:
    """Return `_triangle` of each of the four triangles of the quadrilateral face abcd."""
    hub = _plus((0.0, 0.0, 0.0), 0.25, _plus(_plus(a, 1.0, c), 1.0, _plus(b, 1.0, d)))
    return _triangle(a, b, hub), _triangle(b, c, hub), _triangle(c, d, hub), _triangle(d, a, hub)


@kernel
def _measure_polyhedra(
    points: Floats, nodes: Indices, counts: Indices, table: Indices, out: Measures
) -> None:
    """Measure each 3D cell as the tetrahedra between its first corner and the triangles of its faces.

    `table` is `face_table(3)`. `area` and `length` are rough sizes, used only to tell whether a cell is flat.
    """
    volumes, centers, faults = out
    for cell in range(len(nodes)):
        origin = nodes[cell, 0]
        k = counts[cell]
        volume = area = length = 0.0
        moment = middle = (0.0, 0.0, 0.0)
        for i in range(k):
            middle = _plus(middle, 1 / k, _offset(points, nodes[cell, i], origin))
        for side in range(6):
            if table[k, side, 0] < 0:
                break
            a = _offset(points, nodes[cell, table[k, side, 0]], origin)
            b = _offset(points, nodes[cell, table[k, side, 1]], origin)
            c = _offset(points, nodes[cell, table[k, side, 2]], origin)
            whole, pieces = _triangle(a, b, c), 1
            fan = whole, whole, whole, whole
            if table[k, side, 3] >= 0:
                d = _offset(points, nodes[cell, table[k, side, 3]], origin)
                fan, pieces = _fan(a, b, c, d), 4
                # Seen from the middle of the cell, so that stretching the cell changes nothing.
                outward = _plus(_plus(_plus(a, 1.0, b), 1.0, _plus(c, 1.0, d)), -4.0, middle)
                first, second = _dot(whole[0], outward), _dot(_triangle(a, c, d)[0], outward)
                if _is_crossed(first, second, _dot(_triangle(a, b, d)[0], outward)):
                    faults[cell] = CROSSED
            for i in range(pieces):  # the tetrahedron between the origin and each triangle
                normal, corners = fan[i]
                part = _dot(normal, corners) / 18
                volume += part
                moment = _plus(moment, part / 4, corners)
                area += math.sqrt(_dot(normal, normal)) / 4
            length += math.sqrt(_dot(c, c)) / 4
        volumes[cell] = volume
        offset = 0.0
        for axis in range(3):
            centers[cell, axis] = points[origin, axis] + moment[axis] / volume
            offset += abs(points[origin, axis])
        if faults[cell] == 0 and _is_flat(volume, area, length, offset):
            faults[cell] = FLAT


@kernel
def _measure_facets(points: Floats, nodes: Indices, areas: Floats, normals: Floats, centers: Floats) -> None:
    """Fill in the area, unit normal and centroid of each face of a 3D mesh.

    The centroid of a warped face weights each triangle of its fan by the area projected on the normal.
    """
    zero = (0.0, 0.0, 0.0)
    for f in range(len(nodes)):
        origin = nodes[f, 0]
        b, c = _offset(points, nodes[f, 1], origin), _offset(points, nodes[f, 2], origin)
        total, corners = _triangle(zero, b, c)
        if nodes.shape[1] == 4 and nodes[f, 3] >= 0:
            d = _offset(points, nodes[f, 3], origin)
            total, corners = _triangle(zero, c, _plus(d, -1.0, b))[0], zero
            for normal, piece in _fan(zero, b, c, d):
                corners = _plus(corners, _dot(normal, total) / _dot(total, total), piece)
        twice_area = math.sqrt(_dot(total, total))
        areas[f] = twice_area / 2
        for axis in range(3):
            normals[f, axis] = total[axis] / twice_area
            centers[f, axis] = points[origin, axis] + corners[axis] / 3

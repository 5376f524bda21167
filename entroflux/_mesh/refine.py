"""Uniform refinement: every edge is halved."""

import numpy as np

from .._core import Array, Floats, Indices
from .build import from_cells
from .data import MeshData
from .periodic import join_faces
from .shapes import NAMES, SHAPES, corner_counts, corner_means, digits, padded
from .topology import find_rows, first_equal_rows, inherit_groups

# The children of each shape. Each word is a node of a child: the mean of the parent's corners that it lists.
_CHILDREN = {
    "vertex": ["0"],
    "line": ["0 01", "01 1"],
    "triangle": ["0 01 02", "01 1 12", "02 12 2", "01 12 02"],
    "quad": ["0 01 0123 03", "01 1 12 0123", "03 0123 23 3", "0123 12 2 23"],
    "tetra": [
        *("0 01 02 03", "01 1 12 13", "02 12 2 23", "03 13 23 3"),
        *("01 23 02 03", "01 23 03 13", "01 23 13 12", "01 23 12 02"),
    ],
    "pyramid": [
        *("0 01 0123 03 04", "01 1 12 0123 14", "0123 12 2 23 24", "03 0123 23 3 34"),
        *("04 14 24 34 4", "04 34 24 14 0123"),
        *("01 0123 04 14", "12 0123 14 24", "23 0123 24 34", "03 0123 34 04"),
    ],
}


def _extruded(base: str) -> list[str]:
    """Return the children of the prism over the shape `base`: two layers of the children of the base."""
    k = SHAPES[base].corners
    raised = str.maketrans("0123"[:k], "01234567"[k : 2 * k])
    lower, upper = [], []
    for child in _CHILDREN[base]:
        middle = " ".join(word + word.translate(raised) for word in child.split())
        lower.append(f"{child} {middle}")
        upper.append(f"{middle} {child.translate(raised)}")
    return lower + upper


_CHILDREN |= {"wedge": _extruded("triangle"), "hexahedron": _extruded("quad")}


def halve_edges(mesh: MeshData) -> MeshData:
    """Refine the mesh once, and carry over its groups, periodic faces, fields and metric.

    Within each block, the children are ordered by shape and then by parent. A grid stays numbered as a grid.
    """
    # Named faces and both sides of periodic faces are cut along with the cells, to share their nodes.
    faces = [mesh.face_nodes[group] for group in (*mesh.boundaries.values(), mesh.periodic_faces)]
    nodes = _NewNodes(len(mesh.points))
    cells, parents = nodes.children(_cells_to_cut(mesh), mesh.dim)
    facets = [nodes.children(rows, mesh.dim - 1)[0] for rows in (*faces, mesh.periodic_nodes)]
    number, means = nodes.merged()
    cells, facets = number[cells], [number[rows] for rows in facets]

    def interpolate(values: Array) -> Floats:
        """Extend `values` on the old nodes to the new nodes."""
        flat = values.reshape(len(values), -1).astype(float)
        on_new_nodes = [corner_means(flat, rows) for rows in means]
        return np.concatenate([flat, *on_new_nodes]).reshape(-1, *values.shape[1:])

    points = interpolate(mesh.points)
    node_order = np.arange(len(points))
    grid = mesh.grid and mesh.grid.halved()
    if grid:
        node_order = np.argsort(grid.node_numbers(points))
        place = np.append(np.argsort(node_order), -1).astype(np.int32)
        points, cells, facets = points[node_order], place[cells], [place[rows] for rows in facets]
        order = np.argsort(cells.min(axis=1))
    else:
        block_of = np.repeat(np.arange(len(mesh.blocks)), [len(rows) for _, rows in mesh.blocks])
        order = np.lexsort((parents, -corner_counts(cells), block_of[parents]))
    cells, parents = cells[order], parents[order]

    fine = from_cells(points, cells, mesh.dim, seams="keep")[0]
    *groups, near, far = [find_rows(fine.face_nodes, rows) for rows in facets]
    fine = fine.with_geometry(
        boundaries={name: np.sort(group) for name, group in zip(mesh.boundaries, groups, strict=True)},
        regions=inherit_groups(mesh.regions, parents),
        cell_data={name: values[parents] for name, values in mesh.cell_data.items()},
        point_data={name: interpolate(values)[node_order] for name, values in mesh.point_data.items()},
        grid=grid,
    )
    fine = join_faces(fine, near, far, keep_names=True) if len(near) else fine
    return fine.with_metric(mesh.radial) if mesh.radial else fine


def _cells_to_cut(mesh: MeshData) -> Indices:
    """Return the cells, with each tetrahedron rotated so that its inner cut, from 01 to 23, is the shortest.

    Otherwise repeated refinement makes ever worse slivers.
    """
    rows = mesh.cell_nodes.copy()
    if mesh.dim == 3:
        tets = np.flatnonzero(corner_counts(rows) == 4)
        rotations = np.array(digits("0123 0231 0312"))
        x = mesh.points[rows[tets, :4]]
        lengths = [((x[:, a] - x[:, c] + x[:, b] - x[:, d]) ** 2).sum(axis=1) for a, b, c, d in rotations]
        rows[tets, :4] = np.take_along_axis(rows[tets], rotations[np.argmin(lengths, axis=0)], axis=1)
    return rows


class _NewNodes:
    """The nodes that refinement adds.

    Each request for a node gets a provisional number. Neighbours request the same nodes, and `merged`
    finds the final numbers.
    """

    def __init__(self, n_old: int) -> None:
        self._n_old = self._count = n_old
        self._requests: dict[int, list[tuple[Indices, Indices]]] = {2: [], 4: [], 8: []}

    def _request(self, corners: Indices) -> Indices:
        """Return a provisional node for the mean of each row of `corners`; a lone corner is its own mean."""
        if corners.shape[1] == 1:
            return corners[:, 0]
        provisional = np.arange(self._count, self._count + len(corners), dtype=np.int32)
        self._count += len(corners)
        self._requests[corners.shape[1]].append((provisional, corners))
        return provisional

    def children(self, rows: Indices, dim: int) -> tuple[Indices, Indices]:
        """Cut the cells or faces `rows`. Return the children's provisional nodes, and their parent rows."""
        counts = corner_counts(rows)
        parts, parents = [], [np.empty(0, np.intp)]
        for k in np.unique(counts).tolist():
            which = np.flatnonzero(counts == k)
            chosen = rows[which]
            children = _CHILDREN[NAMES[dim, k]]
            words = sorted(set(" ".join(children).split()))
            provisional = {word: self._request(chosen[:, digits(word)[0]]) for word in words}
            parts += [np.column_stack([provisional[word] for word in child.split()]) for child in children]
            parents += [which] * len(children)
        return padded(parts), np.concatenate(parents)

    def merged(self) -> tuple[Indices, list[Indices]]:
        """Return the final number of each provisional node, and the corners that define the new nodes.

        The numbers end with -1, for the padding. The corners come as one table each for the midpoints of
        edges, quads and hexahedra, in the order of the new nodes.
        """
        number = np.append(np.arange(self._count), -1).astype(np.int32)
        n, means = self._n_old, []
        for requests in filter(None, self._requests.values()):
            provisional, corners = map(np.concatenate, zip(*requests, strict=True))
            first = first_equal_rows(corners)
            new = first == np.arange(len(first))
            number[provisional] = n + (np.cumsum(new) - 1)[first]
            means.append(corners[new])
            n += len(means[-1])
        return number, means

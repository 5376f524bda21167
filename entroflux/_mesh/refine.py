"""Uniform refinement: every edge is halved."""

import numpy as np

from .._core.types import Array, Floats, Indices
from .mesh import Mesh
from .periodic import joined
from .radial import with_metric
from .shapes import NAMES, SHAPES, corner_counts, corner_means, digits, padded
from .topology import find_rows, first_alike

# A word is a node of a child: the mean of the parent's corners that it lists.
CHILDREN = {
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
    """The children of the prism over `base`: two layers of the children of the base."""
    k = SHAPES[base].corners
    raised = str.maketrans("0123"[:k], "01234567"[k : 2 * k])
    lower, upper = [], []
    for child in CHILDREN[base]:
        middle = " ".join(word + word.translate(raised) for word in child.split())
        lower.append(f"{child} {middle}")
        upper.append(f"{middle} {child.translate(raised)}")
    return lower + upper


CHILDREN |= {"wedge": _extruded("triangle"), "hexahedron": _extruded("quad")}


def refined(mesh: Mesh) -> Mesh:
    """The children of each cell follow one another, by shape; a grid stays numbered as a grid."""
    # Named faces and the two sides of the seams are cut along with the cells, to share their nodes.
    faces = [mesh._face_nodes[group] for group in (*mesh.boundaries.values(), mesh._seam_faces)]
    coarse = [(_cells(mesh), mesh.dim), *((rows, mesh.dim - 1) for rows in (*faces, mesh._seam_nodes))]
    nodes = _Nodes(len(mesh.points))
    cut = [nodes.children(rows, dim) for rows, dim in coarse]
    number, means = nodes.merged()
    (cells, *facets), parents = [number[rows] for rows, _ in cut], cut[0][1]

    def spread(values: Array) -> Floats:
        flat = values.reshape(len(values), -1).astype(float)
        return np.concatenate([flat, *(corner_means(flat, rows) for rows in means)]).reshape(
            -1, *values.shape[1:]
        )

    points, node_order = spread(mesh.points), np.arange(number.max() + 1)
    grid = mesh._grid and mesh._grid.halved()
    if grid:
        node_order = np.argsort(grid.node_numbers(points))
        place = np.append(np.argsort(node_order), -1).astype(np.int32)
        points, cells, facets = points[node_order], place[cells], [place[rows] for rows in facets]
        order = np.argsort(cells.min(axis=1))
    else:
        order = np.lexsort((parents, -corner_counts(cells), _block_numbers(mesh)[parents]))
    cells, parents = cells[order], parents[order]

    fine = Mesh._from_rows(points, cells, mesh.dim, seams="keep")[0]
    *groups, ours, theirs = [find_rows(fine._face_nodes, rows) for rows in facets]
    fine = fine._with(
        boundaries={name: np.sort(group) for name, group in zip(mesh.boundaries, groups, strict=True)},
        regions={name: np.flatnonzero(np.isin(parents, group)) for name, group in mesh.regions.items()},
        cell_data={name: values[parents] for name, values in mesh.cell_data.items()},
        point_data={name: spread(values)[node_order] for name, values in mesh.point_data.items()},
        _grid=grid,
    )
    fine = joined(fine, ours, theirs, keep_names=True) if len(ours) else fine
    return with_metric(fine, mesh._radial) if mesh._radial else fine


def _block_numbers(mesh: Mesh) -> Indices:
    return np.repeat(np.arange(len(mesh._blocks)), [len(rows) for _, rows in mesh._blocks])


def _cells(mesh: Mesh) -> Indices:
    """The cells, each tetrahedron turned so that its inner cut, from 01 to 23, is the shortest.

    Otherwise repeated refinement makes ever worse slivers.
    """
    rows = mesh._cell_nodes.copy()
    if mesh.dim == 3:
        tets, turns = np.flatnonzero(corner_counts(rows) == 4), np.array(digits("0123 0231 0312"))
        x = mesh.points[rows[tets, :4]]
        lengths = [((x[:, a] - x[:, c] + x[:, b] - x[:, d]) ** 2).sum(axis=1) for a, b, c, d in turns]
        rows[tets, :4] = np.take_along_axis(rows[tets], turns[np.argmin(lengths, axis=0)], axis=1)
    return rows


class _Nodes:
    """Hands out a ticket for each new node that is asked for, then merges those asked for twice."""

    def __init__(self, n_old: int) -> None:
        self._n_old = self._issued = n_old
        self._asked: dict[int, list[tuple[Indices, Indices]]] = {2: [], 4: [], 8: []}

    def _ticket(self, corners: Indices) -> Indices:
        if corners.shape[1] == 1:
            return corners[:, 0]
        tickets = np.arange(self._issued, self._issued + len(corners), dtype=np.int32)
        self._issued += len(corners)
        self._asked[corners.shape[1]].append((tickets, corners))
        return tickets

    def children(self, rows: Indices, dim: int) -> tuple[Indices, Indices]:
        """Padded rows of tickets for the children of `rows`, and the row that each comes from."""
        counts, parts, parents = corner_counts(rows), [], [np.empty(0, np.intp)]
        for k in np.unique(counts).tolist():
            which, children = np.flatnonzero(counts == k), CHILDREN[NAMES[dim, k]]
            chosen, words = rows[which], sorted(set(" ".join(children).split()))
            tickets = {word: self._ticket(chosen[:, digits(word)[0]]) for word in words}
            parts += [np.column_stack([tickets[word] for word in child.split()]) for child in children]
            parents += [which] * len(children)
        return padded(parts), np.concatenate(parents)

    def merged(self) -> tuple[Indices, list[Indices]]:
        """The node of each ticket (and -1 for -1), and the corners of which the new nodes are means."""
        number = np.append(np.arange(self._issued), -1).astype(np.int32)
        n, means = self._n_old, []
        for asked in filter(None, self._asked.values()):
            tickets, corners = map(np.concatenate, zip(*asked, strict=True))
            first = first_alike(corners)
            new = first == np.arange(len(first))
            number[tickets] = n + (np.cumsum(new) - 1)[first]
            means.append(corners[new])
            n += len(means[-1])
        return number, means

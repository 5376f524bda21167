"""Irregular meshes of a box, in every cell shape."""

import numpy as np

from entroflux._mesh.lattice import SIDES, lattice, named_sides
from entroflux._mesh.mesh import Mesh, mesh_from
from entroflux._mesh.shapes import SHAPES, digits

DIMS = {"line": 1, "triangle": 2, "quad": 2, "mixed2d": 2}
DIMS |= dict.fromkeys(["tetra", "hexahedron", "wedge", "pyramid", "mixed3d"], 3)
KINDS = tuple(DIMS)


def irregular(kind, n, bounds=None, seed=0, periodic=False):
    """Return a mesh of about n cells a side on `bounds` = ((x0, x1), ...), with the generators' side names.

    Nodes are moved at random, alike on opposite sides, so quadrilateral faces are warped.
    """
    points, cells = irregular_arrays(kind, n, bounds, seed)
    mesh = Mesh(points, cells, seams="keep")
    mesh = mesh_from(mesh.internal.with_labels(boundaries=named_sides(mesh.internal)))
    for names, flag in zip(SIDES, np.broadcast_to(periodic, mesh.dim), strict=False):
        mesh = mesh.with_periodic(*names) if flag else mesh
    return mesh


def irregular_arrays(kind, n, bounds=None, seed=0):
    """Return the points and the cells by shape from which `irregular` makes its mesh."""
    dim, rng = DIMS[kind], np.random.default_rng(seed)
    shape = np.broadcast_to(n, dim)
    steps, bricks = lattice([np.arange(k + 1) for k in shape])
    jitter = rng.uniform(-1, 1, (*shape, dim))[tuple((steps % shape).T)] * (0.3, 0.22, 0.15)[dim - 1]
    points = (steps + jitter * (steps % shape != 0)) / shape
    points, cells = _cut(kind, points, bricks, steps[bricks[:, 0]], rng)
    low, high = np.reshape([(0, 1)] * dim if bounds is None else bounds, (dim, 2)).T
    return low * (1 - points) + high * points, {name: rows for name, rows in cells.items() if len(rows)}


def _pick(rows, words):
    """Return the cells that `words` makes of each of `rows`: a word is a cell, and a digit a corner."""
    return rows[:, digits(words)].reshape(-1, len(words.split()[0]))


def _cut(kind, points, bricks, steps, rng):
    """Cut `bricks` into cells of this `kind`. `steps` holds each brick's place in the grid."""
    if kind in ("line", "quad", "hexahedron"):
        return points, {kind: bricks}
    if kind in ("triangle", "mixed2d"):
        whole = (rng.random(len(bricks)) < 0.5) & (kind == "mixed2d")
        cut = bricks[~whole]
        turned = np.where(rng.random((len(cut), 1)) < 0.5, cut, np.roll(cut, 1, axis=1))
        return points, {"triangle": _pick(turned, "012 023"), "quad": bricks[whole]}
    if kind == "tetra":
        return points, {kind: _pick(bricks, "0126 0516 0236 0376 0456 0746")}
    if kind == "wedge":
        return points, {kind: _pick(bricks, "012456 023467")}
    # Columns along z are all hexahedra, all wedges, or cut about the middle of each brick.
    style = (steps[:, 0] + steps[:, 1] + 2) % 4 if kind == "mixed3d" else np.full(len(bricks), 3)
    starred = bricks[style >= 2]
    hubs = len(points) + np.arange(len(starred))
    bases = starred[:, digits(SHAPES["hexahedron"].faces)][:, :, ::-1]
    pyramids = np.concatenate([bases, np.broadcast_to(hubs[:, None, None], (len(hubs), 6, 1))], axis=2)
    split = style[style >= 2] == 2
    return np.concatenate([points, points[starred].mean(axis=1)]), {
        "hexahedron": bricks[style == 0],
        "wedge": _pick(bricks[style == 1], "012456 023467"),
        "pyramid": np.concatenate([pyramids[~split].reshape(-1, 5), pyramids[split, :4].reshape(-1, 5)]),
        "tetra": np.concatenate(
            [_pick(pyramids[split, 4], "0134 1234"), _pick(pyramids[split, 5], "0134 1234")]
        ),
    }


def shuffled(mesh, seed=0):
    """Return a mesh of one cell shape with its cells in random order, and the old number of each.

    The faces at the low and high end of x are named "left" and "right".
    """
    ((kind, cells),) = mesh.internal.blocks
    order = np.random.default_rng(seed).permutation(mesh.n_cells)
    lo, hi = mesh.points[:, 0].min(), mesh.points[:, 0].max()
    new = Mesh(mesh.points, {kind: cells[order]}).with_boundary("left", lambda x: x < lo + 1e-9 * (hi - lo))
    return new.with_boundary("right", lambda x: x > hi - 1e-9 * (hi - lo)), order

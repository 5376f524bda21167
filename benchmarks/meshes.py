"""Meshes for the benchmarks."""

import numpy as np


def irregular_triangles(n_cells, seed=0, jitter=0.2):
    """Points and about `n_cells` triangles on the unit square: jittered, with random diagonals."""
    n, rng = round((n_cells / 2) ** 0.5), np.random.default_rng(seed)
    points = np.stack(np.meshgrid(*[np.linspace(0, 1, n + 1)] * 2), axis=-1)
    points[1:-1, 1:-1] += rng.uniform(-jitter, jitter, (n - 1, n - 1, 2)) / n
    corner = np.arange((n + 1) ** 2, dtype=np.int32).reshape(n + 1, n + 1)[:-1, :-1].ravel()
    quads = corner[:, None] + np.array([0, 1, n + 2, n + 1], np.int32)
    turned = rng.random(len(quads)) < 0.5
    quads[turned] = np.roll(quads[turned], 1, axis=1)
    return points.reshape(-1, 2), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def aerofoil(around=160, layers=36):
    """Points and triangles round a Joukowski aerofoil of chord 1, graded out to 20 chords."""
    angle = 2 * np.pi * np.arange(around) / around
    radius = 1.1 * 75 ** (np.linspace(0, 1, layers + 1) ** 1.3)
    circles = np.outer(radius, np.exp(1j * angle)) - 0.07
    z = ((circles + 1 / circles) / 4).ravel()
    inner = np.arange(layers * around).reshape(layers, around)
    turned = np.roll(inner, -1, axis=1)
    quads = np.stack([inner, inner + around, turned + around, turned], axis=-1).reshape(-1, 4)
    return np.column_stack([z.real, z.imag]), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)

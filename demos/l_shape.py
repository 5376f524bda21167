"""Adaptive refinement at the re-entrant corner of an L.

    Δu = 0,    u = r^(2/3) sin(2θ/3) on the boundary, and so inside too

The gradient is infinite at the corner. With N unknowns, quadratic elements on evenly refined meshes then
have an error in H1 of only N^(-1/3). Refining where the estimated error is large brings back N^(-1).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "l_shape.msh"


def exact(x, y):
    angle = np.arctan2(-x - y, y - x) + 3 * np.pi / 4  # its jump lies in the missing quadrant
    return np.hypot(x, y) ** (2 / 3) * np.sin(2 * angle / 3)


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH)
    levels = range(max(2, round(3 + np.log2(resolution))))
    problems = [ef.Poisson(mesh.refined(k), boundary=exact, degree=2) for k in levels]
    runs = {
        "uniform": [ef.solve(problem) for problem in problems],
        "adaptive": [ef.solve(problems[0], adapt=goal / resolution) for goal in (2e-2, 5e-3, 2e-3, 1e-3)],
    }
    sol = runs["adaptive"][-1]
    output = sol.write(Path(folder, "l_shape.pvd"))

    figure, (plate, errors) = plt.subplots(1, 2, figsize=(11, 4.8), layout="constrained")
    sol.plot(ax=plate, edges=True, cmap="Spectral_r", title=f"Adapted to {sol.mesh.n_cells:,} triangles")
    for name, solutions in runs.items():
        unknowns = [len(s.u) for s in solutions]
        errors.loglog(unknowns, [s.error(exact, "H1") for s in solutions], "o-", label=name)
    errors.set(xlabel="unknowns", xlim=1000, title="The error in H1")
    errors.xaxis.set_minor_formatter("")
    errors.legend()
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return runs


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2]))["adaptive"][-1].report)

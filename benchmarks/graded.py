"""Local against global time steps round an aerofoil, on a generated mesh or on a mesh file.

python benchmarks/graded.py [mesh file]
"""

import sys
from functools import partial

import numpy as np
from measure import table, take_turns, timed_solve

import entroflux as ef
from meshes import aerofoil


def front(x, t):
    """A shock of Burgers' equation that crosses the aerofoil."""
    return np.where(x < t - 0.75, 1.5, 0.5)


def main(path=None):
    points, triangles = aerofoil()
    mesh = ef.read_mesh(path) if path else ef.Mesh(points, {"triangle": triangles})
    near = np.hypot(*mesh.cell_centers.T) < 2
    law = ef.ConservationLaw(mesh, lambda u: (u**2 / 2, 0), front, front)
    rows = []
    for order in (1, 2):
        jobs = {
            local: partial(timed_solve, law, 1.0, order=order, local_steps=local) for local in (False, None)
        }
        (slow, whole), (fast, local) = take_turns(jobs, 3).values()
        errors = [
            np.abs(sol.u - front(sol.points[:, 0], 1.0))[near] @ mesh.cell_volumes[near]
            for sol in (whole, local)
        ]
        saved = whole.report.cell_steps / local.report.cell_steps
        rows.append(
            [order, f"{slow:.2f}", f"{slow / fast:.1f}", f"{saved:.1f}", *(f"{e:.4f}" for e in errors)]
        )
    header = [
        f"Order, {mesh.n_cells:,} cells",
        "Global steps (s)",
        "Times faster by default",
        "Times fewer cell-steps",
    ]
    table([*header, "L1 error, global", "L1 error, local"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])

"""Two MPI ranks against one, on a million triangles.

    python benchmarks/ranks.py [--cells 1000000] [--steps 200] [--ranks 2] [--repeats 3]

Burgers' equation with inflow data on jittered triangles, one thread a rank. The launches take turns,
and the best of the repeats counts. "Stepping" is the time loop with its exchanges; "whole call" also
has the partition, the set-up and the gathering of the result, but not the mesh or any compilation.
"""

import argparse
import importlib.util
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

import entroflux as ef
from meshes import irregular_triangles


def triangles(cells):
    points, corners = irregular_triangles(cells)
    return ef.Mesh(points, {"triangle": corners})


def timed(mesh, order, steps):
    problem = ef.ConservationLaw(
        mesh, lambda u: (u**2 / 2, u**2 / 2), lambda x, y: 0.5 + np.sin(2 * np.pi * (x + y)), 0.5
    )
    t_end, began = 0.2 * steps / np.sqrt(mesh.n_cells), time.perf_counter()
    ef.solve(problem, t_end, order=order, local_steps=False, progress=False)
    whole = time.perf_counter() - began
    sol = ef.solve(
        problem, t_end, order=order, local_steps=False, progress=False
    )  # the problem has kept its set-up
    stepping = sol.report.cell_steps / sol.report.cell_steps_per_second
    return {"stepping": stepping, "whole": whole, "work": sol.report.cell_steps, "u": sol.u[::997].tolist()}


def measure(cells, steps):
    """Runs under mpiexec. Every rank has the same report, so one prints it."""
    from mpi4py import MPI

    small, mesh = triangles(2000), triangles(cells)
    for order in (1, 2):
        timed(small, order, 5)
    MPI.COMM_WORLD.Barrier()
    found = [timed(mesh, order, steps) for order in (1, 2)]
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))


def main(cells=1_000_000, steps=200, ranks=2, repeats=3):
    mpiexec = shutil.which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    if not (mpiexec and importlib.util.find_spec("mpi4py")):
        return print("Skipped: the ranks need mpi4py and mpiexec (pip install mpi4py mpich).")
    settings = dict.fromkeys(["NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")
    settings |= {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "MPIEXEC_TIMEOUT": "900"}
    script = [sys.executable, __file__, "--inside", f"--cells={cells}", f"--steps={steps}"]
    runs = {1: [], ranks: []}
    for n in [*runs] * repeats:
        printed = subprocess.check_output([mpiexec, "-n", str(n), *script], env=os.environ | settings)
        runs[n].append(json.loads(printed.splitlines()[-1]))
    print(
        f"| {cells:,} triangles | 1 rank, cell-steps/s | {ranks} ranks, cell-steps/s "
        "| Speed-up, stepping | Speed-up, whole call | Largest difference |\n|---|---|---|---|---|---|"
    )
    for k in (0, 1):
        one, many = ([run[k] for run in runs[n]] for n in (1, ranks))
        a, b, c, d = (min(run[key] for run in some) for key in ("stepping", "whole") for some in (one, many))
        gap = np.abs(np.subtract(one[0]["u"], many[0]["u"])).max()
        rates = f"{one[0]['work'] / a:.3g} | {many[0]['work'] / b:.3g}"
        print(f"| order {k + 1} | {rates} | {a / b:.2f} | {c / d:.2f} | {gap:.0e} |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in {"cells": 1_000_000, "steps": 200, "ranks": 2, "repeats": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--inside", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.inside:
        measure(given.cells, given.steps)
    else:
        main(given.cells, given.steps, given.ranks, given.repeats)

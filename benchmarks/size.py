"""Start-up, set-up, memory and cost for each cell, from ten thousand to ten million cells.

    python benchmarks/size.py

Each row is a new process that solves Burgers' equation.
"""

import json
import os
import subprocess
import sys
import tempfile
import time


def one_process(kind, cells, order):
    began = time.perf_counter()
    import numpy as np
    from measure import peak_megabytes, timed_solve

    import entroflux as ef
    from meshes import irregular_triangles

    n = round(cells**0.5)
    if kind == "triangles":
        points, triangles = irregular_triangles(cells)
        mesh = ef.Mesh(points, {"triangle": triangles})
    else:
        mesh = ef.rectangle((n, n), (0, 1), (0, 1))
    law = ef.ConservationLaw(mesh, lambda u: (u**2 / 2, u**2 / 2), lambda x, y: np.sin(6 * (x + y)), 0)
    timed_solve(law, 1e-3 / n, order=order)
    ready = time.perf_counter() - began
    rates = [timed_solve(law, 6 / n, order=order)[1].report.cell_steps_per_second for _ in range(3)]
    print(json.dumps([ready, 1e9 / max(rates), peak_megabytes()]))


def main():
    from measure import table

    rows = []
    runs = [("triangles", cells, order) for order in (1, 2) for cells in (10**4, 10**5, 10**6, 10**7)]
    runs += [("grid", cells, 2) for cells in (10**4, 10**6, 10**7)]
    with tempfile.TemporaryDirectory() as cache:
        for run in runs:
            for note in (", compiling", "") if run[1] == 10**4 else ("",):
                command = [sys.executable, __file__, *map(str, run)]
                ready, cost, peak = json.loads(
                    subprocess.check_output(command, env=os.environ | {"ENTROFLUX_CACHE": cache})
                )
                rows.append(
                    [f"{run[1]:,}, {run[0]}{note}", run[2], f"{ready:.1f}", f"{cost:.1f}", f"{peak:,.0f}"]
                )
    table(["Cells", "Order", "Import to first step (s)", "ns a cell-step", "Peak memory (MB)"], rows)


if __name__ == "__main__":
    one_process(sys.argv[1], *map(int, sys.argv[2:])) if sys.argv[1:] else main()

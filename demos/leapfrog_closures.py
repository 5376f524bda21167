"""Three ways to close leapfrog at a boundary (Thomas 1972).

    u_t + u_x = 0 on (0, 1),    nothing enters,    u = exp(-100 (x - 1/2)²) at the start

The pulse has left by t = 1, and each closure has reflected a small sawtooth. If the last cell is copied
("naive"), the sawtooth grows at each crossing, beyond 1e10 by t = 10. Thomas's sm1 and sm2 let it die.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef


def main(resolution=1.0, folder="out"):
    mesh = ef.interval(round(50 * resolution), (0, 1))
    system = ef.FriedrichsSystem(mesh, matrix=1, initial=lambda x: np.exp(-100 * (x - 0.5) ** 2))
    figure, (early, late) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    solutions = {}
    for scheme in ("naive", "sm1", "sm2"):
        output = Path(folder, f"leapfrog_{scheme}.pvd")
        options = {"cfl": 0.5, "save_every": 0.1, "output": output, "history": True}
        with warnings.catch_warnings(action="ignore" if scheme == "naive" else None):  # meant to grow
            solutions[scheme] = sol = ef.solve(system, 10, scheme=scheme, unsafe=scheme == "naive", **options)
        sol.plot(t=1, ax=early, label=scheme, title="What is left at t = 1")
        late.semilogy(sol.history["t"], sol.history["norm"], label=scheme)
    late.set(xlabel="t", title="The L2 norm")
    late.legend()
    figure.savefig(Path(folder, "leapfrog_closures.png"), dpi=150)
    plt.close(figure)
    return solutions


if __name__ == "__main__":
    for name, solution in main(*map(float, sys.argv[1:2])).items():
        print(f"{name:>5}: the norm at t = 10 is {solution.report.norm:.3g}")

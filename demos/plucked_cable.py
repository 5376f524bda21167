"""A plucked cable without pre-tension (Le Roux 1979, VIII.4).

    w_tt = (w_x³ / 3)_x,    w = 0 at both ends,    w = min(x, 1 - x) / 2 at rest at the start

Waves stand still where the cable is flat, so the corner opens into a fan: at t = 1 the cable is the
parabola x (1 - x) / 2. Later the waves come back from the ends as shocks, and the cable swings with a
period near 8 while the shocks eat its energy.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef


def main(resolution=1.0, folder="out"):
    mesh = ef.interval(2 * round(500 * resolution), (0, 1))
    cable = ef.NonlinearWave(mesh, stress=lambda u: u**3 / 3, initial=lambda x: np.minimum(x, 1 - x) / 2)
    output = Path(folder, "plucked_cable.pvd")
    sol = ef.solve(cable, t_end=12.5, save_every=0.1, output=output, history=True)

    figure, (shapes, energy) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    sol.plot(t=[0, 1, 2.5, 4, 7.5], ax=shapes, title="The cable")
    shapes.legend(loc="upper right")
    energy.plot(sol.history["t"], sol.history["energy"])
    energy.set(xlabel="t", ylim=0, title="Its energy")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

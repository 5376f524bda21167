"""Boundary data that switch on and off (Le Roux 1979, IV.1-2).

    u_t + (u²/2)_x + (u²/2)_y = 0 in a triangle,    u = 0 at the start,
    u = -1/2 on the hypotenuse,    u = 1 on the other sides until t = 1.5, then 0

A datum acts only where its waves enter. At first a shock comes in from every side. The stronger one
pushes the other out through the hypotenuse, whose datum is then ignored: from t = 4/3, u = 1 everywhere.
When the inflow stops, u falls, and the datum acts again wherever u has come down to 1/2.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "triangle.msh"


def inflow(t):
    return np.where(t < 1.5, 1, 0)


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(1 + np.log2(resolution))))
    law = ef.ConservationLaw(
        mesh,
        flux=lambda u: (u**2 / 2, u**2 / 2),
        initial=0,
        boundary={"left": inflow, "bottom": inflow, "hypotenuse": -0.5},
    )
    output = Path(folder, "burgers_boundary.pvd")
    sol = ef.solve(law, t_end=3, save_every=0.1, output=output, history=True)

    figure, axes = plt.subplot_mosaic(
        "abc;fff", figsize=(12, 6.5), height_ratios=(2, 1), layout="constrained"
    )
    for key, t in zip("abc", (0.4, 1.0, 2.3), strict=True):
        sol.plot(t=t, ax=axes[key], cmap="coolwarm", vmin=-1, vmax=1, colorbar=key == "c")
    axes["f"].plot(sol.history["t"][1:], sol.history["flux:hypotenuse"][1:], label="computed")
    axes["f"].axhline(0.25, color="gray", linestyle="--", label="if the datum acted everywhere")
    axes["f"].set(xlabel="t", xlim=(0, 3), ylim=0, title="The flux through the hypotenuse")
    axes["f"].legend()
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

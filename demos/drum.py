"""A drum, struck off centre.

    u_tt = Δu in the unit disc,    u = 0 on the rim,    u = 0 and u_t = a narrow bump at the start

A ring spreads, comes back from the rim upside down, and focuses opposite the blow. The energy stays
constant. The sound has its peaks at the zeros of the Bessel functions: 2.405, 3.832, 5.136, 5.520, ...
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import jn_zeros

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "drum.msh"


def blow(x, y):
    return 20 * np.exp(-((x - 0.4) ** 2 + y**2) / 0.1**2)


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(1 + np.log2(resolution))))
    drum = ef.Wave(mesh, initial=0, initial_rate=blow, boundary=0)
    output = Path(folder, "drum.pvd")
    sol = ef.solve(drum, t_end=80, save_every=np.arange(0, 4, 0.1), output=output, probes=[(0.7, 0)])

    t, sound = sol.history["t"], sol.history["u"][:, 0]
    pitches = np.linspace(0, 9, 901)
    window = np.sin(np.pi * t / sol.t) ** 2 * np.gradient(t) * 4 / sol.t
    spectrum = np.array([abs(np.exp(1j * pitch * t) @ (window * sound)) for pitch in pitches])

    figure, axes = plt.subplot_mosaic(
        "abc;sss", figsize=(12, 6.5), height_ratios=(2, 1), layout="constrained"
    )
    for key, time in zip("abc", (0.4, 1.0, 2.0), strict=True):
        sol.plot(t=time, ax=axes[key], cmap="RdBu_r", vmin=-0.8, vmax=0.8, colorbar=key == "c")
    zeros = np.ravel([jn_zeros(order, 3) for order in range(6)])
    axes["s"].vlines(zeros, 0, 1.1 * spectrum.max(), "gray", "--", linewidth=1, label="Bessel zeros")
    axes["s"].plot(pitches, spectrum, label="computed")
    axes["s"].set(xlabel="angular frequency", ylabel="amplitude", xlim=(0, 9), title="The sound at (0.7, 0)")
    axes["s"].legend(loc="upper left")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

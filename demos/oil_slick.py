"""An oil slick in a tidal bay with an island, in kilometres and hours.

    Δp = 0,    v = -(0.25 + sin(2π t / 12.4)) grad p,    c_t + div(v c) = div(0.002 grad c)

Finite elements find the potential flow from west to east, and finite volumes carry the oil in it. The
flood wraps the slick round the island, the ebb draws it part of the way back, and the next flood starts
to flush it out to the east. No oil crosses a shore.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "bay.msh"


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(1 + np.log2(resolution))))
    flow = ef.solve(ef.Poisson(mesh, boundary={"west": 10, "east": 0})).face_flux().values
    slick = ef.Transport(
        mesh,
        velocity=ef.FaceFlux(lambda t: (0.25 + np.sin(2 * np.pi * t / 12.4)) * flow),
        initial=lambda x, y: np.exp(-((x - 2.2) ** 2 + (y - 3.4) ** 2) / 0.5**2),
        boundary={"west": 0, "east": 0, "coast": ef.Wall(), "island": ef.Wall()},
        diffusion=0.002,
    )
    output = Path(folder, "oil_slick.pvd")
    sol = ef.solve(slick, t_end=18, save_every=0.5, output=output)

    figure, axes = plt.subplots(2, 2, figsize=(11, 6.4), layout="constrained")
    for ax, t in zip(axes.flat, (0, 6, 12, 18), strict=True):
        sol.plot(t=t, ax=ax, title=f"After {t} hours", label="oil", cmap="turbo", vmin=0, vmax=1)
        ax.set(xlabel="x (km)", ylabel="y (km)", facecolor="wheat")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

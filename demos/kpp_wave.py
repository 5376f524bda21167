"""The rotating wave of Kurganov, Petrova and Popov, on irregular triangles.

    u_t + (sin u)_x + (cos u)_y = 0,    u = 7π/2 in the unit disc and π/4 outside it at the start

The flux is not convex, so the jump opens into a fan bounded by one shock, which winds into a spiral.
Expect smooth colours between its turns: a scheme that misses the entropy solution leaves steps there.
"""

import sys
from pathlib import Path

import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "channel.msh"


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(2 + np.log2(resolution))))
    law = ef.ConservationLaw(
        mesh,
        flux=lambda u: (np.sin(u), np.cos(u)),
        initial=lambda x, y: np.where(x**2 + y**2 < 1, 3.5 * np.pi, np.pi / 4),
        boundary=np.pi / 4,
    )
    output = Path(folder, "kpp_wave.pvd")
    sol = ef.solve(law, t_end=1.0, save_every=0.05, output=output)
    title = f"The KPP wave at t = 1, on {mesh.n_cells:,} triangles"
    sol.plot(output.with_suffix(".png"), cmap="turbo", title=title)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

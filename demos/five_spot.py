"""Water drives oil through a quarter of a five-spot pattern, round a tight lens.

    div v = 0,    v = -k grad p,    s_t + div(v f(s)) = 0,    f = s² / (s² + (1 - s)² / 2)

The flow is taken as steady, and t counts the pore volumes injected. Expect a front of height 0.58 that
parts round the lens and reaches the producer soon after t = 0.5. Until then only oil comes out; after that,
mostly water.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "five_spot.msh"


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(1 + np.log2(resolution))))
    rate = mesh.cell_volumes.sum()
    wells = {"injector": ef.Influx(rate / mesh.face_areas[mesh.boundaries["injector"]].sum()), "producer": 0}
    pressure = ef.solve(ef.Poisson(mesh, conductivity={"sand": 1, "lens": 0.01}, boundary=wells))
    flood = ef.ConservationLaw(
        mesh,
        flux=ef.fluxes.buckley_leverett(viscosity_ratio=0.5),
        velocity=pressure.face_flux(),
        initial=0,
        boundary={"injector": 1},
    )
    output = Path(folder, "five_spot.pvd")
    sol = ef.solve(flood, t_end=1, save_every=0.02, output=output, history=True)

    figure, (*maps, well) = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    for ax, t in zip(maps, (0.2, 0.5), strict=True):
        sol.plot(t=t, ax=ax, title=f"Water saturation at t = {t}", label="s", cmap="YlGnBu", vmin=0, vmax=1)
    well.plot(sol.history["t"], sol.history["flux:producer"] / rate, label="share of water in the outflow")
    well.plot(sol.times, sol.frames @ mesh.cell_volumes / rate, label="share of the oil recovered")
    well.set(xlabel="t (pore volumes injected)", xlim=(0, 1), ylim=(-0.02, 1), title="At the producer")
    well.legend(loc="upper left")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

"""An aluminium heat sink warms up under a chip of 20 W, in SI units and °C.

    2.43e6 T_t = div(200 grad T),    200 dT/dn = 20 W / area on the base,    50 (25 - T) on the fins

Metal conducts so well that the sink warms almost as one, with a time constant near 90 s. It levels off
near 74 °C, when the air takes all 20 W, and the tips of the fins are then 2 to 3 °C cooler than the base.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef

MESH = Path(__file__).resolve().parents[1] / "meshes" / "heat_sink.msh"


def main(resolution=1.0, folder="out"):
    mesh = ef.read_mesh(MESH).refined(max(0, round(1 + np.log2(resolution))))
    sink = ef.Heat(
        mesh,
        initial=25,
        capacity=2.43e6,
        conductivity=200,
        boundary={"base": ef.Influx(20 / (0.04 * 0.03)), "fins": ef.Robin(50, 50 * 25)},
    )
    output = Path(folder, "heat_sink.pvd")
    probes = [(0.02, 0.015, 0), (0.02, 0.015, 0.025)]
    sol = ef.solve(sink, t_end=600, save_every=30, output=output, probes=probes)

    figure = plt.figure(figsize=(12, 4.8), layout="constrained")
    left, right = figure.add_gridspec(1, 2, wspace=0.08)
    body, curves = figure.add_subplot(left, projection="3d"), figure.add_subplot(right)
    sol.plot(ax=body, title="After ten minutes", label="T (°C)", cmap="inferno")
    body.set(xlabel="x (m)", ylabel="y (m)", zlabel="z (m)")
    curves.plot(sol.history["t"], sol.history["u"], label=["middle of the base", "tip of the middle fin"])
    curves.set(xlabel="t (s)", ylabel="T (°C)", xlim=(0, 600), title="Warming up")
    curves.legend(loc="lower right")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

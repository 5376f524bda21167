"""Traffic through a speed limit and up to a light, in kilometres and minutes.

    u_t + (v u (1 - u/150))_x = 0,    v = 1.5 (90 km/h), but half of that from x = 1 to 1.4

36 cars arrive each minute and the slow stretch passes 28.1, so a queue of 128 cars a kilometre grows
backwards from it at 80 m a minute. The light at the end is a boundary value: a jam while it is red, an
empty road while it is green. Each red sends a shock back, and each green a fan that clears it.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import entroflux as ef


def light(t):
    return np.where(t % 2 < 0.75, 150, 0)


def main(resolution=1.0, folder="out"):
    mesh = ef.interval(10 * round(80 * resolution), (0, 2))
    mesh = mesh.with_region("slow", lambda x: abs(x - 1.2) < 0.2)
    mesh = mesh.with_region("fast", lambda x: abs(x - 1.2) > 0.2)
    road = ef.ConservationLaw(
        mesh,
        flux={"fast": ef.fluxes.traffic(1.5, 150), "slow": ef.fluxes.traffic(0.75, 150)},
        initial=30,
        boundary={"left": 30, "right": light},
    )
    output = Path(folder, "traffic.pvd")
    sol = ef.solve(road, t_end=8, save_every=0.025, output=output)

    figure, (diagram, profile) = plt.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
    image = diagram.pcolormesh(sol.points[:, 0], sol.times, sol.frames, cmap="magma_r", vmin=0, vmax=150)
    figure.colorbar(image, label="cars / km")
    diagram.set(xlabel="x (km)", ylabel="t (min)", title="The density of cars")
    profile.axvspan(1, 1.4, color="0.9", label="speed limit")
    sol.plot(t=6.75, ax=profile, label="t = 6.75", title="As the light turns green")
    profile.set(xlabel="x (km)", ylabel="cars / km", ylim=0)
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

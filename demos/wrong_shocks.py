"""Schemes compared on three Riemann problems, wrong shocks included.

    u_t + f(u)_x = 0,    u = left for x < 0 and right for x > 0 at the start

Upwinding u_t + u u_x moves a shock at the wrong speed. Murman and Roe's scheme keeps a jump that should
open into a fan. Lax and Wendroff's overshoots, and puts a plateau and too high a shock in place of a
Buckley-Leverett fan. No finer mesh mends these. Lax-Friedrichs, Godunov and the default all find the
entropy solution, each sharper than the last.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import entroflux as ef

CASES = {  # the scheme that fails: a title, the flux, and the two states
    "nonconservative-upwind": ("A shock at the wrong speed", ef.fluxes.burgers(), 1.5, 0.2),
    "murman-roe": ("A shock that should be a fan", ef.fluxes.burgers(), -0.8, 0.8),
    "lax-wendroff": ("A shock of the wrong height", ef.fluxes.buckley_leverett(), 1, 0),
}


def main(resolution=1.0, folder="out"):
    mesh = ef.interval(2 * round(100 * resolution), (-1, 1))
    figure, axes = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    errors = {}
    for ax, (wrong, (title, flux, left, right)) in zip(axes, CASES.items(), strict=True):
        exact = ef.exact.riemann(flux, left, right)
        law = ef.ConservationLaw(mesh, flux, initial=exact)
        errors[title] = {}
        for scheme in ("lax-friedrichs", "godunov", None, wrong):
            name = scheme or "default"
            output = Path(folder, f"wrong_shocks_{name}.pvd") if scheme == wrong else None
            sol = ef.solve(law, t_end=0.6, scheme=scheme, save_every=0.05, output=output)
            sol.plot(ax=ax, label=name, title=title, exact=exact if scheme == wrong else None)
            errors[title][name] = sol.error(exact)
    figure.savefig(Path(folder, "wrong_shocks.png"), dpi=150)
    plt.close(figure)
    return errors


if __name__ == "__main__":
    for case, row in main(*map(float, sys.argv[1:2])).items():
        print(f"{case}. Errors in L1:", ", ".join(f"{name} {error:.2g}" for name, error in row.items()))

"""A FiPy script with two more terms: water floods oil in a layer that leaks.

    s_t + div(v f(s)) = div(0.002 grad s) - 0.3 s,    f = s² / (s² + (1 - s)² / 2),    v = -k grad p

FiPy finds the pressure p, with water pumped in through part of the left side and a tight lens in its
way. Its own terms then give the diffusion and the leak, and ours the Buckley-Leverett flux. Expect a
sharp front of height near 0.5, with a smooth rise to 0.9 behind it, that parts round the lens.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
from fipy import CellVariable, DiffusionTerm, Grid2D, ImplicitSourceTerm, LinearLUSolver, TransientTerm

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, GodunovTerm


def main(resolution=1.0, folder="out"):
    n = 20 * max(1, round(2 * resolution))
    mesh = Grid2D(nx=3 * n // 2, ny=n, dx=1 / n, dy=1 / n)
    x, y = mesh.cellCenters
    well = mesh.facesLeft & (abs(mesh.faceCenters[1] - 0.5) < 0.15)

    k = CellVariable(mesh=mesh, value=1.0)
    k.setValue(0.02, where=(x - 0.55) ** 2 + (y - 0.45) ** 2 < 0.16**2)
    p = CellVariable(mesh=mesh, value=0.0)
    p.constrain(0.0, mesh.facesRight)
    p.faceGrad.constrain([[-1.0], [0.0]], well)
    DiffusionTerm(k.harmonicFaceValue).solve(var=p, solver=LinearLUSolver(tolerance=1e-12))
    velocity = -k.harmonicFaceValue * p.faceGrad

    s = CellVariable(mesh=mesh, value=0.0)
    f = ef.fluxes.buckley_leverett(viscosity_ratio=0.5)
    flow = GodunovTerm(f, velocity=velocity) + BoundaryEntropyTerm(f, (well, 1.0))
    equation = TransientTerm() + flow == DiffusionTerm(0.002) - ImplicitSourceTerm(0.3)

    output = Path(folder, "fipy_terms.pvd")
    sol = ef.solve(equation, var=s, t_end=1.8, save_every=0.1, output=output)

    figure, axes = plt.subplots(1, 2, figsize=(12, 4), layout="constrained")
    for ax, t in zip(axes, (0.6, 1.8), strict=True):
        sol.plot(t=t, ax=ax, title=f"Water saturation at t = {t}")
    figure.savefig(output.with_suffix(".png"), dpi=150)
    plt.close(figure)
    return sol


if __name__ == "__main__":
    print(main(*map(float, sys.argv[1:2])).report)

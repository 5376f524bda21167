"""Small runs whose files are kept in results/samples, since every later release must open them.

`python tests/stored_samples.py` writes those that are missing, and under `mpiexec -n 2` the series in
pieces. A released sample is never written again: if its test fails, mend the reader.
A new kind of run or a new format gets a new sample.
"""

from pathlib import Path

import numpy as np

import entroflux as ef

FOLDER = Path(__file__).parent / "results" / "samples"
HALFWAY, END = 0.1, 0.2
LINE = ef.interval(32, (0, 1))
RING = ef.interval(32, (0, 1), periodic=True)
SQUARE = ef.rectangle((12, 3), (0, 1), (0, 0.25), cells="triangle")


def bump(x):
    return np.sin(np.pi * x) ** 2


def burgers(mesh, **more):
    return ef.ConservationLaw(mesh, lambda u: (u**2 / 2, 0)[: mesh.dim], bump, {"left": lambda t: t}, **more)


def fipy_equation(viscosity):
    import fipy

    from entroflux.terms import BoundaryEntropyTerm, GodunovTerm

    u = fipy.CellVariable(LINE.to_fipy(), value=bump(LINE.cell_centers[:, 0]))
    terms = fipy.TransientTerm() + 0.5 * (GodunovTerm(np.square) + BoundaryEntropyTerm(np.square, 0))
    return terms == (fipy.DiffusionTerm(viscosity) if viscosity else 0), {"var": u}


RUNS = {
    "grid": lambda: (burgers(LINE), {}),
    "mesh": lambda: (ef.Transport(SQUARE, (1, 0), bump, {"left": 0}), {}),
    "diffusion": lambda: (burgers(SQUARE, diffusion=0.1), {}),
    "implicit": lambda: (burgers(LINE), {"scheme": "implicit-godunov", "dt": 0.02}),
    "wave": lambda: (ef.Wave(LINE, bump, boundary=0), {}),
    "lax-wendroff": lambda: (ef.Transport(RING, 1, bump), {"scheme": "lax-wendroff"}),
    "leapfrog": lambda: (ef.Wave(RING, bump), {"scheme": "leapfrog"}),
    "nonlinear-wave": lambda: (ef.NonlinearWave(LINE, lambda u: u + u**3, lambda x: bump(x) / 4), {}),
    "friedrichs": lambda: (ef.FriedrichsSystem(LINE, [[0, 1], [1, 0]], (bump, 0)), {}),
    "fipy-compiled": lambda: fipy_equation(None),
    "fipy": lambda: fipy_equation(0.01),
}


def checkpoint(name):
    return FOLDER / f"format1-{name}.checkpoint"


def solve(name, t_end, **more):
    problem, options = RUNS[name]()
    return ef.solve(problem, t_end, save_every=HALFWAY, history=True, **options, **more)


def heat():
    """u = x + t, which every method gets exactly."""
    return ef.Heat(ef.interval(4, (0, 1)), lambda x: x, source=1, boundary=lambda x, t: x + t)


def at_rest():
    """u = x + 2 y on a mesh with names."""
    mesh = SQUARE.with_region("upstream", lambda x: x < 0.5)
    return ef.Transport(mesh, (0, 0), lambda x, y: x + 2 * y)


def write_missing():
    for name in RUNS:
        if not checkpoint(name).exists():
            solve(name, HALFWAY, checkpoint=checkpoint(name))
    for option, file in {"output": "format1.pvd", "checkpoint": "format1.checkpoint"}.items():
        if not (FOLDER / file).exists():
            ef.solve(heat(), 1, dt=0.25, save_every=0.5, history=True, **{option: FOLDER / file})


if __name__ == "__main__":
    from entroflux._core.mpi import launched

    if launched()[1] == 1:
        write_missing()
    elif not (FOLDER / "format1-ranks.pvd").exists():  # under mpiexec -n 2
        ef.solve(at_rest(), 1, output=FOLDER / "format1-ranks.pvd")

"""The script that the tests run on one, two and three ranks. Each rank pickles what it saw."""

import os
import pickle
import signal
import sys
import warnings
from pathlib import Path

import numpy as np
from sample_meshes import irregular

import entroflux as ef
from entroflux._core.mpi import launched

RANK, SIZE, _ = launched()


def burgers(u):
    return u**2 / 2, u**2 / 4


def kpp(u):
    return np.sin(u), np.cos(u)


def hump(x, y):
    return np.exp(-30 * ((x - 0.4) ** 2 + (y - 0.45) ** 2))


def wave(x):
    return np.sin(2 * np.pi * x) + 0.3


def plane(**options):
    return irregular("mixed2d", 12, **options)


def grid(n=(9, 14), **options):
    return ef.rectangle(n, (0, 1), (0, 1), **options)


def law():
    return ef.ConservationLaw(plane(), burgers, hump, {"left": lambda y, t: y + t, "right": 0.2})


def on_grid():
    return ef.ConservationLaw(grid(), burgers, hump, {"bottom": lambda t: 1 + t, "top": -0.1})


def road():
    mesh = (
        irregular("line", 60).with_region("fast", lambda x: x < 0.8).with_region("slow", lambda x: x >= 0.8)
    )
    fluxes = {"fast": lambda u: u * (1 - u), "slow": lambda u: 0.4 * u * (1 - u)}
    return ef.ConservationLaw(mesh, fluxes, 0.3, {"left": 0.4})


def swirl():
    psi = ef.StreamFunction(lambda x, y, t: np.sin(np.pi * x) * np.sin(np.pi * y) * np.cos(t))
    return ef.Transport(plane(), psi, hump, ef.Wall())


def graded(kind="mixed2d", n=20, **options):
    mesh = irregular(kind, n, **options)
    return ef.Mesh(np.sinh(4 * mesh.points) / np.sinh(4), dict(mesh.internal.blocks))


def fan():
    mesh = irregular("triangle", 24)
    z = 1.5 * np.exp((mesh.points - [1, 0]) @ [6, 1.5j])
    return ef.Mesh(np.column_stack([z.real, z.imag]), dict(mesh.internal.blocks))


def on_levels():
    return ef.ConservationLaw(graded(), burgers, hump, lambda x, y, t: 0.3 + y + t)


def with_arrays(mesh):
    k = np.random.default_rng(1).random(mesh.n_cells)
    return ef.Transport(mesh, (1, 0.2), hump, 0.1, source=lambda t: k * (1 + t), decay=lambda t: k[::-1] * t)


def spot(x, y):
    return 1e3 * (np.hypot(x - 0.71, y - 0.33) < 0.006)


def wells():
    rate = ef.TimeSeries([0, 0.011, 0.012, 0.05, 9], [0, 3, 0, 1, 1], hold=True)
    return ef.Transport(plane(), (1, 0.2), 0, 0, source=[ef.PointSource((0.2, 0.6), rate), spot])


CASES = {
    "arrays in functions": (lambda: with_arrays(plane()), {}),
    "local steps, arrays in functions": (lambda: with_arrays(graded()), {"local_steps": True}),
    "a record at a well, and a narrow source": (wells, {}),
    "a sink that empties cells": (
        lambda: ef.Transport(plane(), (1, 0.2), hump, 0, source=lambda u: -5 * np.sqrt(u)),
        {},
    ),
    "local steps": (on_levels, {"local_steps": True}),
    "local steps, first order": (on_levels, {"local_steps": True, "order": 1}),
    "local steps by default": (
        lambda: ef.ConservationLaw(fan(), kpp, lambda x, y: 9 * hump(x, y), source=1),
        {},
    ),
    "local steps on a line": (
        lambda: ef.Transport(graded("line", 400), lambda x: 1 + x, wave, 0.5, decay=0.2),
        {"local_steps": True},
    ),
    "grid of many tiles": (lambda: ef.ConservationLaw(grid((150, 420)), burgers, hump, {"left": 0.5}), {}),
    "first order": (law, {"order": 1}),
    "second order": (law, {}),
    "fixed step": (law, {"dt": 0.004, "scheme": "rusanov", "order": 2}),
    "lax-friedrichs": (
        lambda: ef.Transport(plane(), lambda x, y: (1 + 3 * x * y, 0 * y), hump),
        {"scheme": "lax-friedrichs"},
    ),
    "periodic, not convex": (
        lambda: ef.ConservationLaw(plane(periodic=True), kpp, lambda x, y: 9 * hump(x, y)),
        {},
    ),
    "swirl": (swirl, {}),
    "influx and decay": (
        lambda: ef.Transport(plane(), (1, 0.2), 0, {"left": ef.Influx(2)}, hump, decay=0.5, capacity=0.3),
        {},
    ),
    "reaction": (lambda: ef.ConservationLaw(plane(), burgers, hump, source=lambda u: 4 * u * (2 - u)), {}),
    "jam at a wall": (
        lambda: ef.ConservationLaw(irregular("line", 50), lambda u: u * (1 - u), 0.4, ef.Wall()),
        {},
    ),
    "not separable": (
        lambda: ef.ConservationLaw(plane(), lambda u, x, y: (np.sqrt(1 + x + u**2), y * u), hump),
        {},
    ),
    "not conservative": (
        lambda: ef.Transport(plane(), lambda x, y: (x**2, 1 - y), hump, 0.5, conservative=False),
        {},
    ),
    "regions": (road, {}),
    "solid": (lambda: ef.Transport(irregular("mixed3d", 5), (1, 0.5, 0.3), hump, {"left": 1}), {}),
    "grid": (on_grid, {}),
    "grid, first order": (on_grid, {"order": 1}),
    "periodic grid": (lambda: ef.ConservationLaw(grid(periodic=True), kpp, lambda x, y: 9 * hump(x, y)), {}),
    "thin periodic grid": (lambda: ef.Transport(grid((9, 3), periodic=(False, True)), (1, 1), hump, 1), {}),
    "interval": (lambda: ef.ConservationLaw(ef.interval(50, (0, 1)), lambda u: u**2 / 2, wave, 1), {}),
    "box": (
        lambda: ef.Transport(
            ef.box((5, 4, 7), *[(0, 1)] * 3, periodic=(True, False, False)), (1, -1, 1), hump, 1
        ),
        {},
    ),
}


RESUMED = {"mesh": (law, {}), "grid": (on_grid, {}), "levels": CASES["local steps"]}


def everything(problem, t_end=0.3, **options):
    probes = np.outer([0.13, 0.52, 0.91], np.ones(problem.mesh.dim))
    return ef.solve(problem, t_end, save_every=0.1, probes=probes, **options)


def raised(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (Exception, KeyboardInterrupt) as error:
        return f"{type(error).__name__}: {error}"


def late_on_last_rank(act):
    """A problem whose source does `act` once, on one rank, in the middle of the run."""
    to_do = [act] * (RANK == SIZE - 1)

    def source(u, t):
        if to_do and 0.15 < t < 0.2 and is_stepping():
            to_do.pop()()
        return -u

    return ef.ConservationLaw(plane(), burgers, hump, source=source)


def is_stepping():
    frame = sys._getframe()
    while frame and frame.f_code.co_name != "step":
        frame = frame.f_back
    return frame is not None


def errors():
    def corner(x, y, t):
        return np.where((x > 0.9) & (y > 0.9) & (t > 0.1), np.nan, 0.0)

    own = ef.Transport(plane(), (1, 0), lambda x: x + RANK)
    return {
        "datum": raised(ef.solve, ef.Transport(plane(), (-1, 0), 0, corner), 0.3),
        "source": raised(ef.solve, ef.Transport(plane(), (1, 0), 0, source=corner), 0.3),
        "long step": raised(ef.solve, law(), 0.3, dt=0.2),
        "blow-up": raised(ef.solve, ef.Transport(plane(), (0.1, 0), hump, source=lambda u: 40 * u**3), 0.3),
        "different": raised(ef.solve, own, 0.1),
        "one option": raised(ef.solve, law(), 0.1, save_every=-1 if RANK == SIZE - 1 else 1),
    }


def main(folder):
    seen = {"cases": {name: everything(make(), **options) for name, (make, options) in CASES.items()}}
    seen["errors"] = errors()
    seen["own"] = ef.solve(ef.Transport(plane(), (1, 0), RANK), 0.1, parallel=False)
    seen["kept"] = len(ef.solve(law(), 0.01, order=1).internal.run.u)

    here, before = folder / str(SIZE), folder / str(SIZE - 1)
    seen["written"] = everything(law(), output=here / "a & b.pvd")
    seen["written"].write(here / "again.pvd")
    seen["written"].write(here / "last.vtu")
    for name, (make, options) in RESUMED.items():
        everything(
            make(), 0.1, checkpoint=here / f"{name}.checkpoint", output=here / f"{name}.pvd", **options
        )
        if SIZE > 1:
            seen[f"resumed {name}"] = everything(
                make(), resume=before / f"{name}.checkpoint", output=here / f"resumed {name}.pvd", **options
            )

    stopped = late_on_last_rank(lambda: os.kill(os.getpid(), signal.SIGINT))
    seen["interrupt"] = raised(ef.solve, stopped, 0.6, output=here / "stopped.pvd")
    seen["went on"] = ef.solve(stopped, 0.6, output=here / "stopped.pvd", resume=True)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        seen["repeated"] = ef.solve(law(), 0.1, entropy=True, output=here / "repeated.pvd")
    seen["warnings"] = [str(warning.message) for warning in caught]
    if RANK == 0:
        seen["left alone"] = raised(ef.solve, law(), 0.1)
    (here / f"{RANK}.pickle").write_bytes(pickle.dumps(seen))


if __name__ == "__main__":
    main(Path(sys.argv[1]))

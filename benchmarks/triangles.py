"""Burgers' equation on a million irregular triangles, against FiPy and against the memory's speed.

python benchmarks/triangles.py [cells]
"""

import itertools
import sys
import time
from functools import partial

import fipy
import numba
import numpy as np
from measure import ALL, CREWS, table, take_turns, timed_solve

import entroflux as ef
from meshes import irregular_triangles

SOLVERS = {"default": lambda: None, "PCG": fipy.LinearPCGSolver, "diagonal": fipy.DummySolver}


def initial(x, y):
    return 0.5 + np.sin(2 * np.pi * (x + y))


def error(u, centers, t):
    """Away from the boundary, the mean error over the mean change. A solver that does nothing has 1."""
    inside = (np.abs(centers - 0.5) < 0.4).all(axis=1)
    x, y = centers[inside].T
    exact = start = initial(x, y)
    for _ in range(60):  # along the characteristics, which have not met yet
        exact = initial(x - exact * t, y - exact * t)
    share = np.abs(u[inside] - exact).mean() / np.abs(start - exact).mean()
    if not share < 0.9:
        raise RuntimeError(f"A solver's error is {share:.2g} times the change of the solution.")
    return share


@numba.njit(parallel=True)
def triad(a, b, c):
    for i in numba.prange(len(a)):
        a[i] = b[i] + 3 * c[i]


def bandwidth(threads):
    """Seconds for each byte that a STREAM triad reads or writes."""
    numba.set_num_threads(threads)
    a, b, c = np.ones((3, 30_000_000))
    triad(a, b, c)
    start = time.perf_counter()
    triad(a, b, c)
    return ((time.perf_counter() - start) / (3 * a.nbytes),)


def ours(law, order, threads):
    """Seconds for each cell-step: in the time loop, and over a whole call with its report."""
    t_end = min((40, 12)[order - 1] / np.sqrt(law.mesh.n_cells), 0.05)
    seconds, sol = timed_solve(law, t_end, threads, order=order, local_steps=False)
    return (
        1 / sol.report.cell_steps_per_second,
        sol,
        seconds / sol.report.cell_steps,
        error(sol.u, sol.points, t_end),
    )


def cost_of_writing(law, written, order, pairs=21):
    """The time of `written` over that of `law`: the median over pairs of short runs, to beat the noise."""

    def rate(problem):
        t_end = (6, 1.5)[order - 1] / np.sqrt(law.mesh.n_cells)
        return timed_solve(problem, t_end, order=order, local_steps=False)[1].report.cell_steps_per_second

    return np.median([rate(law) / rate(written) for _ in range(pairs)])


def with_fipy(mesh, term, solver):
    u = fipy.CellVariable(mesh, value=initial(*mesh.cellCenters.value))
    equation = fipy.TransientTerm() + term(coeff=u.faceValue * [[0.5], [0.5]])

    dt, steps = 0.05 / np.sqrt(len(u)), itertools.count(1)

    def step():
        start = time.perf_counter()
        equation.solve(u, dt=dt, solver=solver())
        return (time.perf_counter() - start) / len(u), error(
            u.value, mesh.cellCenters.value.T, dt * next(steps)
        )

    step()
    return step


def least_bytes(sol):
    """What a first-order step must read or write for each cell: every array once."""
    operator = sol.internal.run.stepper.operator
    blocks = operator.layout.blocks
    arrays = (
        blocks.left,
        blocks.right,
        blocks.side_faces,
        operator.flux.weights,
        operator.inverse_mass,
        sol.u,
        sol.u,
    )
    return sum(array.nbytes for array in arrays) / len(sol.u)


def main(cells=1_000_000, rounds=5):
    points, triangles = irregular_triangles(cells)
    mesh = ef.Mesh(points, {"triangle": triangles})
    law = ef.ConservationLaw(mesh, ef.fluxes.burgers(direction=(1, 1)), initial, 0.5)
    written = ef.ConservationLaw(mesh, lambda u: (0.5 * u * u, 0.5 * u * u), initial, 0.5)
    rows, notes, theirs = [], [], mesh.to_fipy()
    for order, term in ((1, fipy.ExplicitUpwindConvectionTerm), (2, fipy.VanLeerConvectionTerm)):
        jobs = {crew: partial(ours, law, order, crew) for crew in CREWS}
        jobs |= {name: with_fipy(theirs, term, solver) for name, solver in SOLVERS.items()}
        jobs |= {("triad", crew): partial(bandwidth, crew) for crew in CREWS if order == 1}
        found = take_turns(jobs, rounds + 1)  # the first round does the set-up
        cost = {name: result[0] for name, result in found.items()}
        best = min(SOLVERS, key=cost.get)
        for crew in CREWS:
            share = ""
            if order == 1:
                moved, speed = least_bytes(found[crew][1]) / cost[crew], 1 / cost["triad", crew]
                share = f"{moved / speed:.0%} of {speed / 1e9:.0f} GB/s"
            ratios = [f"{cost[peer] / cost[crew]:.0f}" for peer in ("default", best)]
            rates = f"{1e-6 / cost[crew]:.0f} ({1e-6 / found[crew][2]:.0f})", f"{cost[1] / cost[crew]:.2f}"
            rows.append([order, crew, *rates, *ratios, share])
        notes.append(
            f"Order {order}: `{term.__name__}` does {1e-6 / cost['default']:.2f} million cell-steps/s with "
            f"FiPy's default solver and {1e-6 / cost[best]:.2f} with its fastest ({best}). A flux written "
            f"as a lambda takes {cost_of_writing(law, written, order):.2f} times as long as the "
            f"ready-made one. Errors: ours {found[ALL][3]:.2g}, "
            f"FiPy's {found['default'][1]:.2f} and {found[best][1]:.2f}."
        )
    header = [
        "Order",
        "Threads",
        "Million cell-steps/s (whole call)",
        "Times one thread",
        "Times FiPy, default",
    ]
    table([*header, "Times FiPy, fastest", "Share of triad"], rows)
    print("\n".join(f"- {note}" for note in notes))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

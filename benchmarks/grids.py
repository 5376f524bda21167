"""Time to a given error on periodic grids, against PyClaw (pip install clawpack; it needs gfortran).

    python benchmarks/grids.py [picture.png]

PyClaw runs its Fortran classic solver at order 2 with the MC limiter, both split and unsplit, at
Courant number 0.9. Its time is that of the stepping alone; ours is the whole call on a new problem.
"""

import contextlib
import importlib.util
import sys
import tempfile
import time
from functools import cache, partial

import numpy as np
from matplotlib.figure import Figure
from measure import CREWS, table, take_turns, timed_solve

import entroflux as ef

SIZES = (128, 256, 512)


def wave(x):
    return 0.25 + 0.5 * np.sin(2 * np.pi * x)


def shocked(x, y, t):
    """Along each diagonal this is Burgers' equation in one dimension, at twice the speed.

    The shock is curved: a straight one cuts all its cells alike, and errors then jump from grid to grid.
    """
    phase = x + y + 0.05 * np.sin(2 * np.pi * (x - y))
    return np.interp(phase, *profile(t), period=1) if t else wave(phase)


@cache
def profile(t):
    phases = (np.arange(2**16) + 0.5) / 2**16
    return phases, ef.exact.lax_oleinik(lambda u: u**2 / 2, wave, (0, 1), periodic=True)(phases, 2 * t)


def carried(x, y, t):
    return np.sin(2 * np.pi * (x - t)) * np.sin(2 * np.pi * (y - t / 2))


def square(x, y, t):
    return 1.0 * (abs((x - t) % 1 - 0.5) < 0.25) * (abs((y - t / 2) % 1 - 0.5) < 0.25)


def disc(x, y, t):
    return np.where((x - 0.5) ** 2 + (y - 0.625) ** 2 < 1 / 16, 3.5 * np.pi, np.pi / 4)


# flux, PyClaw's Riemann solver, solution (for KPP, its initial value only), end time
CASES = {
    "Burgers past the shock": (lambda u: (u**2 / 2, u**2 / 2), "burgers_2D", shocked, 0.4),
    "Advection of a wave": (lambda u: (u, u / 2), "advection_2D", carried, 0.5),
    "Advection of a square": (lambda u: (u, u / 2), "advection_2D", square, 0.5),
    "KPP": (lambda u: (np.sin(u), np.cos(u)), "kpp_2D", disc, 0.25),
}


def ours(case, n, threads):
    flux, _, exact, t_end = CASES[case]
    mesh = ef.rectangle((n, n), (0, 1), (0, 1), periodic=True)
    x, y = mesh.cell_centers.T
    seconds, sol = timed_solve(ef.ConservationLaw(mesh, flux, exact(x, y, 0)), t_end, threads)
    return seconds, np.abs(sol.u - exact(x, y, t_end)).mean()


def with_pyclaw(case, n, split):
    from clawpack import pyclaw, riemann

    _, name, exact, t_end = CASES[case]
    solver = pyclaw.ClawSolver2D(getattr(riemann, name))
    solver.limiters, solver.all_bcs = pyclaw.limiters.tvd.MC, pyclaw.BC.periodic
    solver.dimensional_split, solver.transverse_waves = split, 2
    solver.cfl_desired, solver.cfl_max, solver.dt_initial = 0.9, 1.0, 0.5 / n
    domain = pyclaw.Domain([0, 0], [1, 1], [n, n])
    state = pyclaw.State(domain, 1)
    x, y = state.grid.p_centers
    state.q[0] = exact(x, y, 0)
    state.problem_data.update(u=1.0, v=0.5, efix=True)
    solution = pyclaw.Solution(state, domain)
    solver.setup(solution)
    solver.dt = solver.dt_initial
    start = time.perf_counter()
    solver.evolve_to_time(solution, t_end)
    return time.perf_counter() - start, np.abs(state.q[0] - exact(x, y, t_end)).mean()


def time_to(error, runs):
    """The time of the first of our runs that is at least as accurate, or None."""
    return next(((n, seconds) for n, (seconds, reached) in runs.items() if reached <= error), None)


def compare(case, axes):
    ours(case, 32, 1)
    # Of these Riemann solvers only advection's has the transverse part that the unsplit scheme needs.
    kinds = ("split", "unsplit") if CASES[case][1] == "advection_2D" else ("split",)
    sizes = (SIZES[-1],) if case == "KPP" else (*SIZES[:-1], 384, 448, SIZES[-1], 528, 544, 576, 640)
    jobs = {(crew, n): partial(ours, case, n, crew) for crew in CREWS for n in sizes}
    for n in set(SIZES) & set(sizes):
        jobs |= {(kind, n): partial(with_pyclaw, case, n, kind == "split") for kind in kinds}
    found = take_turns(jobs, 3)
    curves = {
        code: {n: found[c, n] for c, n in sorted(found, key=lambda key: key[1]) if c == code}
        for code, _ in found
    }
    rows = []
    for kind in kinds:
        seconds, error = curves[kind][SIZES[-1]]
        same = [f"{seconds / curves[crew][SIZES[-1]][0]:.1f}" for crew in CREWS]
        if case == "KPP":
            rows.append([case, kind, f"{seconds:.2f}", "", "", " / ".join(same), ""])
            continue
        matched = [time_to(error, curves[crew]) for crew in CREWS]
        equal = (
            " / ".join(f"{seconds / t:.1f}" for _, t in matched) + f" at {matched[0][0]}²"
            if all(matched)
            else "not reached"
        )
        errors = f"{error:.2e}", f"{curves[1][SIZES[-1]][1]:.2e}"
        rows.append([case, kind, f"{seconds:.2f}", *errors, " / ".join(same), equal])
    for code, runs in curves.items() if axes else ():
        peer = isinstance(code, str)
        label = f"PyClaw, {code}" if peer else f"entroflux, {code} thread{'s' * (code > 1)}"
        axes.loglog(*np.transpose(list(runs.values())), "s--" if peer else "o-", label=label, markersize=4)
        axes.set(title=case, xlabel="wall time (s)", ylabel="mean absolute error")
    return rows


def main(picture=None):
    if not importlib.util.find_spec("clawpack"):
        return print("Skipped: PyClaw is not installed (pip install clawpack, with gfortran).")
    figure = Figure((11, 3.9), layout="constrained")
    panels = [*figure.subplots(1, 3), None]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # PyClaw leaves a log
        rows = [row for case, axes in zip(CASES, panels, strict=True) for row in compare(case, axes)]
    crews = " / ".join(map(str, CREWS))
    header = [f"Case, {SIZES[-1]}²", "PyClaw", "Its time (s)", "Its error", "Our error"]
    table([*header, f"Times faster, same grid, {crews} threads", "Times faster to its error"], rows)
    if picture:
        figure.legend(*panels[1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])

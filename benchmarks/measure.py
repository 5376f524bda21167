"""Timing and tables for the benchmarks."""

import resource
import sys
import time

import numba

import entroflux as ef

ALL = numba.config.NUMBA_NUM_THREADS
CREWS = sorted({1, ALL})


def timed_solve(problem, t_end, threads=ALL, **options):
    """The wall time of a whole call of `ef.solve`, report and all, and its solution."""
    numba.set_num_threads(threads)
    start = time.perf_counter()
    sol = ef.solve(problem, t_end, progress=False, **options)
    return time.perf_counter() - start, sol


def take_turns(jobs, rounds):
    """Run the jobs in turn, `rounds` times. Each returns a tuple led by its time; the fastest counts."""
    results = [{name: job() for name, job in jobs.items()} for _ in range(rounds)]
    return {name: min((found[name] for found in results), key=lambda result: result[0]) for name in jobs}


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)

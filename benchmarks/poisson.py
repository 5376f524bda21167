"""Poisson's equation from arrays to solution, against scikit-fem and NGSolve, and its growth in 3D.

    python benchmarks/poisson.py [--unknowns 500000] [--unknowns-3d 250000] [--repeats 3]

-Laplace u = d pi² prod sin(pi x) on the unit square or cube, with u = 0 on the boundary and linear
elements. Every code gets the same arrays of nodes and cells and builds its own mesh inside the
timing; NGSolve is also handed the boundary edges. Each is warmed up on a small mesh, and the best
of the repeats counts. NGSolve is skipped if it is not installed (pip install ngsolve).
"""

import argparse
import importlib.util
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy.spatial import Delaunay

import entroflux as ef


def exact(points):
    return np.prod(np.sin(np.pi * points), axis=-1)


def irregular(dim, unknowns):
    """Jittered nodes: Delaunay triangles in 2D, and six tetrahedra to a brick in 3D."""
    n = max(int(np.ceil(unknowns ** (1 / dim))) + 1, 3)
    unit = [(0, 1)] * dim
    grid = ef.rectangle((n, n), *unit) if dim == 2 else ef.box((n, n, n), *unit, cells="tetra")
    points = grid.points.copy()
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-1, 1, (inside.sum(), dim)) * (0.3, 0.15)[dim - 2] / n
    if dim == 3:
        return points, np.array(grid.internal.cell_nodes), None
    triangulation = Delaunay(points)
    return points, triangulation.simplices, triangulation.convex_hull


def with_entroflux(points, cells, edges):
    dim = points.shape[1]

    def source(x, y, z=None):
        product = np.sin(np.pi * x) * np.sin(np.pi * y)
        return dim * np.pi**2 * (product if z is None else product * np.sin(np.pi * z))

    mesh = ef.Mesh(points, {"triangle" if dim == 2 else "tetra": cells})
    return ef.solve(ef.Poisson(mesh, source=source, boundary=0)).u


def with_scikit_fem(points, cells, edges):
    """The route of its first example."""
    import skfem
    from skfem.models import laplace

    @skfem.LinearForm
    def load(v, w):
        x, y = w.x
        return 2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y) * v

    basis = skfem.Basis(skfem.MeshTri(points.T.copy(), cells.T.copy()), skfem.ElementTriP1())
    return skfem.solve(*skfem.condense(laplace.assemble(basis), load.assemble(basis), D=basis.get_dofs()))


def with_ngsolve(points, cells, edges):
    """Its sparse Cholesky factorisation, on all cores."""
    import netgen.meshing
    import ngsolve as ng

    built = netgen.meshing.Mesh(dim=2)
    built.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    built.AddElements(dim=2, index=built.AddRegion("square", dim=2), data=cells, base=0)
    built.AddElements(dim=1, index=built.AddRegion("edge", dim=1), data=edges, base=0)
    with ng.TaskManager():
        space = ng.H1(ng.Mesh(built), order=1, dirichlet="edge")
        u, v = space.TnT()
        matrix = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx, symmetric=True).Assemble().mat
        load = ng.LinearForm(
            2 * np.pi**2 * ng.sin(np.pi * ng.x) * ng.sin(np.pi * ng.y) * v * ng.dx
        ).Assemble()
        solution = ng.GridFunction(space)
        solution.vec.data = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load.vec
    return solution.vec.FV().NumPy().copy()


def timed(code, arrays):
    """Wall time, processor time and the greatest error at the nodes."""
    wall, processor = time.perf_counter(), time.process_time()
    u = code(*arrays)
    return time.perf_counter() - wall, time.process_time() - processor, np.abs(u - exact(arrays[0])).max()


def against_peers(unknowns, repeats):
    codes = {"entroflux": with_entroflux, "scikit-fem, default route": with_scikit_fem}
    if importlib.util.find_spec("ngsolve"):
        codes["NGSolve, sparse Cholesky"] = with_ngsolve
    small, arrays = irregular(2, min(unknowns, 45_000)), irregular(2, unknowns)
    for code in codes.values():
        code(*small)
    rounds = [{name: timed(code, arrays) for name, code in codes.items()} for _ in range(repeats)]
    best = {name: min(results[name] for results in rounds) for name in codes}
    print(f"{len(arrays[0]) - len(arrays[2]):,} unknowns on {len(arrays[1]):,} irregular triangles\n")
    print("| Code | Wall (s) | Processor (s) | Wall over entroflux's | Error |\n|---|---|---|---|---|")
    for name, (wall, processor, error) in best.items():
        print(f"| {name} | {wall:.2f} | {processor:.2f} | {wall / best['entroflux'][0]:.2f} | {error:.2e} |")


def in_3d(unknowns):
    """One row of the 3D table. It runs in a process of its own, whose peak memory it reads."""
    with_entroflux(*irregular(3, min(unknowns, 6_000)))
    arrays = irregular(3, unknowns)
    wall, processor, error = timed(with_entroflux, arrays)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e9 if sys.platform == "darwin" else 1e9 / 1024
    )
    n = np.count_nonzero(((arrays[0] > 0) & (arrays[0] < 1)).all(axis=1))
    return f"| {n:,} | {wall:.2f} | {processor:.2f} | {wall / n * 1e6:.1f} | {peak:.2f} | {error:.2e} |"


def growth(unknowns):
    print("Irregular tetrahedra\n")
    print("| Unknowns | Wall (s) | Processor (s) | Wall per unknown (µs) | Peak memory (GB) | Error |")
    print("|---|---|---|---|---|---|")
    for n in (unknowns // 8, unknowns // 3, unknowns):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            print(pool.submit(in_3d, n).result())
    print()


def main(unknowns=500_000, unknowns_3d=250_000, repeats=3):
    """Print both tables in Markdown. A size of 0 leaves its table out."""
    if unknowns_3d:  # first, since a child's peak memory starts from its parent's
        growth(unknowns_3d)
    if unknowns:
        against_peers(unknowns, repeats)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for option in ("--unknowns", "--unknowns-3d", "--repeats"):
        parser.add_argument(option, type=int, default=argparse.SUPPRESS)
    main(**vars(parser.parse_args()))

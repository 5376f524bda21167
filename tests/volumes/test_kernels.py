"""SIMD, threads and the kernels against NumPy; bounds checks; geometry and halos for several unknowns."""

import os
import subprocess
import sys
from types import SimpleNamespace

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from laws import along, burgers
from sample_meshes import irregular

import entroflux as ef
from entroflux._core import simd_memory as memory
from entroflux._core.simd import LANES, maximum, minimum, times_sign, where
from entroflux._core.threads import parallel_for, thread_count
from entroflux._volumes.geometry.layout import plain_layout
from entroflux._volumes.geometry.normal_differences import NormalDifferences
from entroflux._volumes.geometry.prefetch import build_prefetch_list
from entroflux._volumes.geometry.quadrature import net_outflow
from entroflux._volumes.parallel.halo import Halo
from entroflux._volumes.scalar.kernels.sweep import Axis, count_tiles, tiles_of

any_doubles = arrays(float, LANES, elements=st.floats() | st.sampled_from([0.0, -0.0, 1.0, np.nan]))


@numba.njit
def arithmetic(x, y, out):
    a, b = memory.load(x, 0), memory.load(y, 0)
    chosen = where(((a < b) == (a <= 1)) | ((a > 0) != (b >= 0)) & (a == b), a, 2)
    results = (a + b, 1 - a, a * b, a / b, -a, abs(a), minimum(a, b), maximum(a, 0), times_sign(a, b), chosen)
    for k in range(len(results)):
        memory.store(out, k * LANES, results[k])


@given(any_doubles, any_doubles)
def test_each_lane_computes_what_numpy_does(a, b):
    found = np.empty((10, LANES))
    arithmetic(a, b, found)
    with np.errstate(all="ignore"):
        chosen = np.where(((a < b) == (a <= 1)) | ((a > 0) != (b >= 0)) & (a == b), a, 2)
        extremes = np.where(a < b, a, b), np.where(a > 0, a, 0)
        expected = a + b, 1 - a, a * b, a / b, -a, abs(a), *extremes, np.where(np.signbit(b), -a, a), chosen
    np.testing.assert_array_equal(found, expected)


@numba.njit
def copy_some(source, target, seen, count):
    values = memory.load_some(source, 1, count)
    memory.store(seen, 0, values)
    memory.store_some(target, 2, count, values)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_partial_move_touches_only_its_entries(kind):
    source = np.arange(2 * LANES, dtype=kind) + 0.5
    for count in range(1, LANES + 3):
        target, seen, n = np.full(2 * LANES, -1.0), np.empty(LANES), min(count, LANES)
        copy_some(source, target, seen, count)
        assert list(seen) == [*source[1 : 1 + n], *[0] * (LANES - n)]
        assert list(target) == [-1, -1, *source[1 : 1 + n], *[-1] * (2 * LANES - 2 - n)]


@numba.njit
def gathers(table, indices, flat, rows):
    memory.store(flat, 0, memory.gather(table, indices, 3))
    a, b, c = memory.gather_rows(table, indices, 3)
    memory.store_rows(rows, 1, a, b, c)


@pytest.mark.parametrize(("kind", "top"), [(np.uint16, 2**16 - 1), (np.uint32, 100_000)])
def test_gathers_are_indexing(kind, top):
    rng = np.random.default_rng(0)
    table, indices = rng.random((top + 2, 3)), rng.integers(0, top, LANES + 3).astype(kind)
    indices[-2], flat, rows = top, np.empty(LANES), np.zeros((LANES + 2, 3))
    gathers(table, indices, flat, rows)
    assert np.array_equal(flat, table.ravel()[indices[3:]])
    assert np.array_equal(rows, np.pad(table[indices[3:]], ((1, 1), (0, 0))))


@numba.njit
def visit(visits, thread, first, end):
    visits[thread, first:end] += 1


@numba.njit
def visit_all(visits, first, end):
    parallel_for(visit, (visits,), first, end, len(visits))


@given(st.integers(1, 7), st.integers(0, 9), st.integers(0, 2000))
def test_threads_share_out_each_index_once(count, first, length):
    thread_count(1)
    visits = np.zeros((count, first + length + 3), int)
    visit_all(visits, first, first + length)
    assert list(visits.sum(axis=0)) == [0] * first + [1] * length + [0] * 3


def test_strays_are_the_foreign_lines_that_the_block_before_did_not_read():
    rows = np.array([0, 40, 9, 41, 3, 90, 91, 17, 70, 40, 90], np.uint32)
    prefetch_list = build_prefetch_list(rows, np.array([0, 2, 7, 11]), np.array([0, 8, 16, 24]), 1)
    assert list(prefetch_list.starts) == [0, 1, 2, 2]
    assert list(prefetch_list.entries) == [90, 70]


def test_tiles_are_numbered_layer_by_layer():
    axis = Axis(2, 150, 300, False, 0, 1.0, 1.0)
    tiles = tiles_of(axis, np.arange(2 * 150 * 300)).reshape(2, 150, 300)
    assert np.array_equal(np.unique(tiles), np.arange(count_tiles(axis)))
    assert all((np.diff(tiles, axis=k) >= 0).all() for k in range(3))


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("n", [1, 7, 8, 9, 511, 512, 513, 1031])
def test_any_number_of_cells_shifts_a_line_exactly(n, order):
    x = np.linspace(0, 1, n + 1)
    mesh = ef.Mesh(x[:, None], {"line": np.add.outer(np.arange(n), [0, 1])})
    u = np.random.default_rng(n).random(n)
    sol = ef.solve(ef.Transport(mesh, 1, u, 0.5), 1 / n, dt=1 / n, order=order)
    assert sol.u == pytest.approx([0.5, *u[:-1]], abs=1e-11)


@pytest.mark.parametrize("order", [1, 2])
def test_triangles_step_alike_beside_a_quadrilateral(order):
    """Meshes of triangles alone have their own, unrolled code."""
    mesh = irregular("triangle", 20)
    points = np.vstack([mesh.points, [[2, 0], [2.5, 0], [2.5, 0.5], [2, 0.5]]])
    both = ef.Mesh(
        points, {"triangle": mesh.internal.cell_nodes, "quad": len(mesh.points) + np.arange(4)[None]}
    )
    laws = [
        ef.ConservationLaw(m, along(burgers, 1, 1), lambda x, y: np.sin(5 * x + 3 * y), 0)
        for m in (mesh, both)
    ]
    alone, beside = (ef.solve(law, 0.2, dt=0.002, order=order).u for law in laws)
    assert beside[:-1] == pytest.approx(alone, abs=1e-12)


@pytest.mark.parametrize("kind", ["triangle", "mixed2d"])
def test_a_step_through_many_blocks_against_a_search_for_godunovs_flux(kind):
    mesh, dt = irregular(kind, 37, periodic=True), 5e-4
    u = np.random.default_rng(0).uniform(-2, 2, mesh.n_cells)
    left, right = u[mesh.face_cells.T]
    candidates = np.clip(np.pi / 6 * np.arange(-5, 6, 2)[:, None], *np.sort([left, right], axis=0))
    values = np.sin(3 * candidates) * (mesh.face_normals @ [1, -0.5]) * mesh.face_areas
    across = np.where(left <= right, values.min(axis=0), values.max(axis=0))
    net = np.bincount(mesh.face_cells.ravel(), np.outer(across, [1, -1]).ravel())
    sol = ef.solve(ef.ConservationLaw(mesh, along(lambda u: np.sin(3 * u), 1, -0.5), u), dt, dt=dt, order=1)
    assert sol.u == pytest.approx(u - dt * net / mesh.cell_volumes, abs=1e-13)


@pytest.mark.parametrize("options", [{"order": 1}, {"order": 2}, {"scheme": "engquist-osher"}])
@pytest.mark.parametrize("local_steps", [False, True])
@pytest.mark.parametrize("kind", ["triangle", "mixed2d", "tetra", "mixed3d"])
def test_every_path_of_the_mesh_kernels_keeps_mass_and_sign(kind, local_steps, options):
    """`make test-bounds` relies on this for several blocks and levels, a varying flux and a source."""
    mesh = irregular(kind, 30 if kind in ("triangle", "mixed2d") else 6)
    law = ef.ConservationLaw(
        mesh,
        lambda u, x: [(1 + x) * burgers(u), np.sin(3 * u), u][: mesh.dim],
        lambda x, y: 1.0 * (x + y < 0.8),
        lambda t: 0.5 + t,
        capacity=lambda x: 0.05 + 2 * x,
        source=0.1,
    )
    sol = ef.solve(law, 0.3, local_steps=local_steps, **options)
    assert sol.u.min() >= 0
    assert abs(sol.report.mass["defect"]) < 1e-12
    assert sol.report.path == ("local steps" if local_steps else "unstructured")


def test_decay_on_the_mesh_kernels_is_exponential():
    problem = ef.Transport(irregular("triangle", 20, periodic=True), (1, 0.5), 1, decay=2)
    assert ef.solve(problem, 0.1).u == pytest.approx(np.exp(-0.2), abs=1e-4)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("periodic", [False, True])
@pytest.mark.parametrize("shape", [(8201,), (131, 67), (5, 27, 3)])
def test_a_grid_of_ragged_tiles_shifts_exactly(shape, periodic, order):
    mesh = {1: ef.interval, 2: ef.rectangle, 3: ef.box}[len(shape)](
        shape if len(shape) > 1 else shape[0], periodic=periodic
    )
    u = np.random.default_rng(0).random(shape[::-1])
    velocity = tuple(1 / n for n in shape)
    problem = ef.Transport(mesh, velocity, u.ravel(), None if periodic else 0.5)
    sol = ef.solve(problem, 1, cfl=1, order=order)
    assert (sol.report.path, sol.steps) == ("grid", 1)
    padded = np.pad(u, (1, 0), "wrap") if periodic else np.pad(u, (1, 0), constant_values=0.5)
    assert sol.u == pytest.approx(padded[(slice(-1),) * len(shape)].ravel(), abs=1e-11)


ACCESSES = {  # each with the last k that stays within 24 doubles and 16 indices
    "load": (lambda x, indices, k: memory.store(x, 0, memory.load(x, k)), 16),
    "store": (lambda x, indices, k: memory.store(x, k, memory.load(x, 0)), 16),
    "load_some": (lambda x, indices, k: memory.store(x, 0, memory.load_some(x, k, 3)), 21),
    "store_some": (lambda x, indices, k: memory.store_some(x, k, 3, memory.load(x, 0)), 21),
    "gather's indices": (lambda x, indices, k: memory.store(x, 0, memory.gather(x, indices, k)), 8),
    "gather": (lambda x, indices, k: memory.store(x, 0, memory.gather(x[: 24 - k], indices, 0)), 17),
    "gather_rows": (
        lambda x, indices, k: memory.store(x, 0, memory.gather_rows(x[: 24 - k], indices, 0)[0]),
        2,
    ),
}


@pytest.mark.parametrize("name", ACCESSES)
def test_a_simd_access_is_checked_to_the_entry(name):
    access, last = ACCESSES[name]
    checked, x, indices = numba.njit(access, boundscheck=True), np.zeros(24), np.full(16, 6, np.uint32)
    checked(x, indices, last)
    with pytest.raises(IndexError):
        checked(x, indices, last + 1)


OVERRUNS = """
import numpy as np
from entroflux._core.jit import kernel, leaf_kernel
from entroflux._core.simd_memory import load, prefetch, store
from entroflux._core.threads import parallel_for

@leaf_kernel
def job(x, i, k, thread, first, end):
    prefetch(x, 1000)
    x[i] = 1.0
    store(x, 0, load(x, k))

@kernel
def run(x, i, k, threads):
    parallel_for(job, (x, i, k), 0, 100, threads)

for threads in (1, 2):
    for i, k in (15, 8), (16, 8), (15, 9), (15, -1):
        try:
            run(np.zeros(16), i, k, threads)
            print("within")
        except IndexError:
            print("caught")
"""


def test_an_overrun_in_a_parallel_loop_is_an_index_error_with_bounds_checks(tmp_path):
    (tmp_path / "overruns.py").write_text(OVERRUNS)
    settings = {"ENTROFLUX_BOUNDSCHECK": "1", "ENTROFLUX_CACHE": str(tmp_path / "cache")}
    command = [sys.executable, tmp_path / "overruns.py"]
    done = subprocess.run(command, env=os.environ | settings, capture_output=True, text=True)
    assert done.stdout.split() == ["within", "caught", "caught", "caught"] * 2, done.stderr
    assert [folder.name for folder in (tmp_path / "cache").iterdir()] == ["boundscheck"]


@pytest.mark.parametrize("m", [1, 3])
def test_geometry_takes_several_values_a_cell(m):
    mesh, rng = irregular("mixed2d", 5), np.random.default_rng(0)
    layout, n_faces = plain_layout(mesh), len(mesh.face_cells)
    a, b = rng.random((2, m, n_faces))
    for operator, *arguments in [
        (layout.total, a[:, layout.faces].copy(), b[:, layout.faces].copy()),
        (layout.divergence, a[:, layout.faces].copy()),
        (lambda out, into: net_outflow(mesh, out, into), a, b),
        (NormalDifferences(mesh), rng.random((m, mesh.n_cells))),
    ]:
        assert np.array_equal(operator(*arguments), [operator(*row) for row in zip(*arguments, strict=True)])
    net = layout.divergence(a[:, layout.faces].copy())
    assert net == pytest.approx(net_outflow(mesh, a, a)[:, layout.cells])


def test_a_halo_takes_several_values_a_cell():
    """One rank copies its own cells 4 and 1, as across a periodic seam."""

    def post(buffers):
        for sent, received in buffers.values():
            assert sent.flags.c_contiguous and received.flags.c_contiguous  # as MPI needs them
            received[...] = sent

    comm = SimpleNamespace(size=1, alltoall=lambda values: values, post=post, complete=lambda: None)
    halo = Halo(comm, np.array([4, 1]), np.zeros(2, int))
    halo.place(halo.lent, np.array([0, 5]))
    for shape in (6,), (3, 6), (1, 6):
        u = np.random.default_rng(0).random(shape)
        expected = u[..., [4, 1, 2, 3, 4, 1]]
        halo.send(u)
        halo.receive(u)
        assert np.array_equal(u, expected)

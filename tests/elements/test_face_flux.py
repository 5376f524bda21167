"""The bridge from a pressure to the transport that it drives."""

from pathlib import Path

import numpy as np
import pytest
from numpy import cos, pi, sin
from sample_meshes import irregular

import entroflux as ef

KINDS = ["line", "triangle", "quad", "mixed2d", "tetra", "hexahedron", "wedge", "pyramid", "mixed3d"]


def net_outflow(mesh, flux):
    owner, neighbour = mesh.face_cells.T
    return np.bincount(owner, flux, mesh.n_cells) - np.bincount(neighbour + 1, flux, mesh.n_cells + 1)[1:]


@pytest.mark.parametrize("kind", KINDS)
def test_uniform_flow_is_exact(kind):
    mesh = irregular(kind, 3)
    slope = np.array([1.0, -2.0, 0.5])[: mesh.dim]
    sol = ef.solve(ef.Poisson(mesh, boundary=mesh.points @ slope, conductivity=3))
    assert sol.face_flux().values == pytest.approx(
        -3 * mesh.face_areas * (mesh.face_normals @ slope), abs=1e-12
    )


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_every_cell_balances_its_source(kind, degree):
    mesh, rng = irregular(kind, 3), np.random.default_rng(1)
    source, k = rng.normal(size=mesh.n_cells), 10 ** rng.uniform(-4, 0, mesh.n_cells)
    sol = ef.solve(ef.Poisson(mesh, source, {"left": 1, "right": ef.Robin(2, 1)}, k, degree=degree))
    flux = sol.face_flux().values
    assert net_outflow(mesh, flux) == pytest.approx(source * mesh.cell_volumes, abs=1e-13)
    for name, faces in mesh.boundaries.items():
        assert flux[faces].sum() == pytest.approx(sol.report.boundary_flux[name], abs=1e-13)
        assert name in ("left", "right") or not flux[faces].any()


@pytest.mark.parametrize("boundary", [None, {"left": 1e5, "top": 1e5 + 1}])
def test_balance_survives_iterative_solvers(boundary):
    mesh = irregular("tetra", 11)
    source = np.zeros(mesh.n_cells)
    source[[0, -1]] = np.array([1, -1]) / mesh.cell_volumes[[0, -1]]
    problem = ef.Poisson(mesh, source, boundary, lambda x, y: np.where(x + y < 1, 1, 1e-4))
    flux = ef.solve(problem, solver="multigrid").face_flux().values
    assert np.abs(net_outflow(mesh, flux) - source * mesh.cell_volumes).max() < 1e-14


@pytest.mark.parametrize("degree", [1, 2])
def test_flux_converges_on_a_periodic_mesh(degree):
    errors = []
    for n in (12, 24):
        mesh = irregular("triangle", n, periodic=True)
        sol = ef.solve(
            ef.Poisson(mesh, lambda x: (1 + 4 * pi**2) * sin(2 * pi * x), reaction=1, degree=degree)
        )
        exact = -2 * pi * cos(2 * pi * mesh.face_centers[:, 0]) * mesh.face_normals[:, 0]
        errors.append(np.abs(sol.face_flux().values / mesh.face_areas - exact).mean())
    assert np.log2(errors[0] / errors[1]) > degree - 0.2


def five_spot():
    mesh = ef.read_mesh(Path(__file__).parents[2] / "meshes" / "five_spot.msh")
    influx = 1 / mesh.face_areas[mesh.boundaries["injector"]].sum()
    wells = {"injector": ef.Neumann(influx), "producer": 0}
    return mesh, ef.solve(
        ef.Poisson(mesh, boundary=wells, conductivity={"sand": 1, "lens": 0.01})
    ).face_flux()


def test_quarter_five_spot_waterflood():
    mesh, flow = five_spot()
    law = ef.ConservationLaw(mesh, ef.fluxes.buckley_leverett(), 0, {"injector": 1}, velocity=flow)
    sol = ef.solve(law, 0.25, save_every=0.05)
    assert sol.frames.min() >= -1e-13 and sol.frames.max() <= 1 + 1e-13
    assert sol.frames @ mesh.cell_volumes == pytest.approx(sol.times, abs=1e-12)  # before breakthrough
    assert sol.at([[0.1, 0.1]]) > 0.8
    assert sol.at([[0.46, 0.54]]) < 0.01


def test_tracer_stays_uniform():
    mesh, flow = five_spot()
    assert ef.solve(ef.Transport(mesh, flow, 1, {"injector": 1}), 0.01).u == pytest.approx(1, abs=1e-12)

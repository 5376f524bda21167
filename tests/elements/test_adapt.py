"""Adaptive refinement."""

import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_meshes import irregular

import entroflux as ef
from entroflux._mesh.bisection import bisect_cells


def corner(x, y):
    """Harmonic, and zero on the two sides that meet at the re-entrant corner."""
    return np.hypot(x, y) ** (2 / 3) * np.cos(2 / 3 * np.arctan2(y - x, -x - y))


def l_shape():
    shape = skfem.MeshTri.init_lshaped().refined(1)
    mesh = ef.Mesh(shape.p.T, {"triangle": shape.t.T})
    return mesh.with_boundary("notch", lambda x, y: (x * y == 0) & (x + y > 0)).with_boundary(
        "all", lambda x: x < 2
    )


@pytest.mark.parametrize(("degree", "tolerances"), [(1, (0.2, 0.05)), (2, (0.02, 0.003))])
def test_adaptivity_restores_the_optimal_rate(degree, tolerances):
    def slope(solutions):
        errors = [sol.error(corner, "H1") for sol in solutions]
        return np.log(errors[0] / errors[1]) / np.log(len(solutions[1].u) / len(solutions[0].u))

    def problem(mesh):
        return ef.Poisson(mesh, boundary={"notch": 0, "all": corner}, degree=degree)

    adapted = [ef.solve(problem(l_shape()), adapt=tolerance) for tolerance in tolerances]
    assert slope(adapted) == pytest.approx(degree / 2, rel=0.12)
    assert slope([ef.solve(problem(l_shape().refined(n))) for n in (2, 3)]) == pytest.approx(1 / 3, abs=0.04)
    for sol, tolerance in zip(adapted, tolerances, strict=True):
        norm = np.sqrt(sol.error(0, "H1") ** 2 - sol.error(0, "L2") ** 2)
        assert sol.report.estimate / 8 < sol.error(corner, "H1") / norm < sol.report.estimate <= tolerance
        assert sol.mesh.face_areas[sol.mesh.boundaries["notch"]].sum() == pytest.approx(2)
        rounds = sol.report.refinements
        assert len(rounds["unknowns"]) == len(rounds["estimates"]) == rounds["count"] + 1
        assert rounds["unknowns"][-1] == sol.report.unknowns and rounds["estimates"][-2] > tolerance


@settings(max_examples=12)
@given(st.sampled_from(["line", "triangle", "tetra"]), st.integers(0, 99))
def test_bisection_is_conforming_and_keeps_names(kind, seed):
    coarse = irregular(kind, 2, seed=seed).with_region("west", lambda x: x < 0.5)
    mesh, rng = coarse, np.random.default_rng(seed)
    for _ in range(4):
        marked = np.unique(rng.integers(0, mesh.n_cells, 3))
        mesh, parent, _ = bisect_cells(mesh, marked)
        assert (np.bincount(parent)[marked] > 1).all()
    assert mesh.face_areas[mesh.exterior_faces].sum() == pytest.approx(2 * mesh.dim)  # no hanging node
    assert [mesh.face_areas[faces].sum() for faces in mesh.boundaries.values()] == pytest.approx(
        [1] * 2 * mesh.dim
    )
    assert (mesh.face_centers[mesh.boundaries["left"], 0] == 0).all()
    west = [m.cell_volumes[m.regions["west"]].sum() for m in (coarse, mesh)]
    assert west[0] == pytest.approx(west[1])


@pytest.mark.parametrize("kind", ["line", "triangle", "tetra"])
def test_exact_solution_needs_no_refinement(kind):
    mesh = irregular(kind, 2)
    boundary = {"left": ef.Neumann(-2), "right": ef.Robin(1, 8)}
    sol = ef.solve(ef.Poisson(mesh, -4, boundary, conductivity=2, degree=2), adapt=1e-10)
    assert sol.mesh is mesh
    assert sol.error(lambda x: x**2 + x, "max") < 1e-12


def test_data_by_cell_and_by_face_follow_the_refinement():
    mesh = irregular("tetra", 2)
    source, influx = np.arange(mesh.n_cells), np.arange(len(mesh.boundaries["top"]))
    sol = ef.solve(ef.Poisson(mesh, source, {"left": 0, "top": ef.Neumann(influx)}), adapt=0.4)
    assert sol.mesh.n_cells > 4 * mesh.n_cells
    assert sol.report.source == pytest.approx(source @ mesh.cell_volumes)
    assert sol.report.boundary_flux["top"] == pytest.approx(-influx @ mesh.face_areas[mesh.boundaries["top"]])


@pytest.mark.parametrize("data", [{"source": 1, "boundary": 0}, {"boundary": lambda x: x * (1 - x)}])
def test_data_that_the_first_mesh_misses(data):
    sol = ef.solve(ef.Poisson(ef.rectangle((1, 1), (0, 1), (0, 1), cells="triangle"), **data), adapt=0.3)
    centre = 0.0736714 if "source" in data else 2 * 0.0513286  # from the sine series
    assert sol.at([[0.5, 0.5]]) == pytest.approx(centre, rel=0.03)


def test_refusals():
    with pytest.raises(ef.SolverError, match="max_cells"):
        ef.solve(ef.Poisson(irregular("triangle", 3), 1, 0), adapt=1e-6, max_cells=200)
    with pytest.raises(ef.InputError, match="not of quad"):
        ef.solve(ef.Poisson(irregular("quad", 3), 1, 0), adapt=0.1)
    with pytest.raises(ef.InputError, match="periodic"):
        ef.solve(ef.Poisson(irregular("triangle", 3, periodic=True), reaction=1), adapt=0.1)

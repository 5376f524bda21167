"""Steady problems against exact solutions and rates."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import skfem
from numpy import cos, exp, pi, sin
from sample_meshes import irregular

import entroflux as ef

KINDS = ["line", "triangle", "quad", "mixed2d", "tetra", "hexahedron", "wedge", "pyramid", "mixed3d"]


def rate(errors):
    return np.log2(errors[-2] / errors[-1])


def balanced(report):
    scale = sum(map(abs, report.boundary_flux.values())) + abs(report.source)
    return abs(sum(report.boundary_flux.values()) - report.source) <= 1e-12 * scale


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", KINDS)
def test_polynomials_are_exact_with_every_condition(kind, degree):
    mesh, q = irregular(kind, 3), degree - 1

    def exact(x, y=0, z=0):
        return 1 + 2 * x - y + 3 * z + q * (x**2 + x * y - y * z)

    boundary = {name: exact for name in mesh.boundaries}
    boundary["left"] = ef.Neumann(lambda x, y=0: -3 * (2 + q * y))
    boundary["right"] = ef.Robin(5, lambda x, y=0, z=0: 3 * (2 + q * (2 + y)) + 5 * exact(x, y, z))
    sol = ef.solve(ef.Poisson(mesh, -6 * q, boundary, conductivity=3, degree=degree))
    # Quadrature is not exact for quadratics on a warped hexahedron.
    close = 1e-4 if (kind, degree) == ("hexahedron", 2) else 1e-11
    assert np.array_equal(sol.points[: len(mesh.points)], mesh.points)
    assert sol.error(exact, "max") < close
    points = np.random.default_rng(0).random((30, mesh.dim))
    assert sol.at(points) == pytest.approx(exact(*points.T), abs=close)
    x, y = points[:, 0], points[:, 1] if mesh.dim > 1 else 0
    assert sol.gradient(points)[:, 0] == pytest.approx(2 + q * (2 * x + y), abs=100 * close)
    assert sol.integral() == pytest.approx([2 + q / 3, 1.5 + q * 7 / 12, 3 + q / 3][mesh.dim - 1], abs=close)
    assert balanced(sol.report)
    if mesh.dim > 1:
        assert sol.report.boundary_flux["top"] == pytest.approx(
            3 - 1.5 * q * (mesh.dim == 2), abs=100 * close
        )


@pytest.mark.parametrize(
    ("kind", "degree", "n"),
    [(kind, p, 12) for kind in ("triangle", "quad", "mixed2d") for p in (1, 2)]
    + [("tetra", 1, 7), ("tetra", 2, 4), ("hexahedron", 1, 6), ("mixed3d", 1, 6)],
)
def test_orders_in_space(kind, degree, n):
    def exact(x, y, z=0):
        return sin(2 * x + y + z)

    def source(x, y, z=0):
        return (1 + x) * (3 + dim) * exact(x, y, z) - 2 * cos(2 * x + y + z)

    errors = []
    for mesh in (irregular(kind, n), irregular(kind, 2 * n)):
        dim = mesh.dim
        sol = ef.solve(ef.Poisson(mesh, source, exact, conductivity=lambda x: 1 + x, degree=degree))
        errors.append([sol.error(exact, "L2"), sol.error(exact, "H1")])
        assert balanced(sol.report)
    assert rate(np.array(errors)) == pytest.approx([degree + 1, degree], abs=0.2)


def test_error_norms_of_a_known_function():
    sol = ef.solve(ef.Poisson(irregular("quad", 8), boundary=0))
    assert sol.error(lambda x, y: x * y) == pytest.approx(1 / 4)
    assert sol.error(lambda x, y: x * y, "L2") == pytest.approx(1 / 3)
    assert sol.error(lambda x, y: x * y, "H1") == pytest.approx(np.sqrt(7) / 3)
    assert sol.error(lambda x, y: x * y, "H1", gradient=lambda x, y: (y, x)) == pytest.approx(np.sqrt(7) / 3)
    other = ef.solve(ef.Poisson(irregular("triangle", 3), boundary=lambda x: x))
    assert sol.error(other, "H1") == pytest.approx(np.sqrt(4 / 3))
    assert sol.error(sol.points[:, 0], "H1") == pytest.approx(np.sqrt(4 / 3))


@pytest.mark.parametrize(("n", "published"), [(16, 1.68e-3), (32, 4.21e-4)])
def test_mixed_problem(n, published):
    def exact(x, y):
        return sin(pi * x / 2) * exp(y)

    square = skfem.MeshTri.init_tensor(*[np.linspace(0, 1, n + 1)] * 2)
    mesh = ef.Mesh([1, 0] + [-1, 1] * square.p.T, {"triangle": square.t.T})  # with falling diagonals
    mesh = mesh.with_boundary("left", lambda x: x == 0).with_boundary("ends", lambda y: y % 1 == 0)
    boundary = {"left": 0, "ends": ef.Neumann(lambda x, y: (2 * y - 1) * exact(x, y))}
    problem = ef.Poisson(mesh, lambda x, y: pi**2 / 4 * exact(x, y), boundary, reaction=1)
    assert ef.solve(problem, scheme="variational-mixed").error(exact, "L2") == pytest.approx(
        published, rel=0.002
    )


def test_convective_cooling():
    boundary = {"left": 100, "right": ef.Robin(10, 10 * 20)}
    sol = ef.solve(ef.Poisson(ef.interval(7, (0, 1)), boundary=boundary, conductivity=2))
    assert sol.u[-1] == pytest.approx(100 / 3)
    assert sol.report.boundary_flux == pytest.approx({"left": -400 / 3, "right": 400 / 3})


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("form", ["regions", "cells", "function", "tensors"])
def test_layers_in_series(form, solver):
    mesh = ef.rectangle((40, 30), (0, 1), (0, 1), cells="triangle")
    mesh = mesh.with_region("a", lambda x: x < 0.5).with_region("b", lambda x: x > 0.5)
    k = {
        "regions": {"a": 1e-12, "b": 1e-18},
        "cells": np.where(mesh.cell_centers[:, 0] < 0.5, 1e-12, 1e-18),
        "function": lambda x: np.where(x < 0.5, 1e-12, 1e-18),
        "tensors": {"a": (1e-12, 1e-13), "b": 1e-18},
    }[form]
    sol = ef.solve(ef.Poisson(mesh, boundary={"left": 1e7, "right": 1e7 + 1}, conductivity=k), solver=solver)
    flow = 2 / (1e12 + 1e18)
    assert sol.report.boundary_flux["right"] / flow == pytest.approx(-1, rel=1e-5)
    assert sol.at([[0.75, 0.3]]) - 1e7 == pytest.approx(1 - flow * 0.25e18, abs=1e-7)


TENSOR = np.array([[3.0, 1.0], [1.0, 2.0]])


@pytest.mark.parametrize(
    "k",
    [
        TENSOR,
        ((3, 1), (1, 2)),
        lambda x: ((3 + 0 * x, 1), (1, 2)),
        lambda: TENSOR,
        np.tile(TENSOR, (32, 1, 1)),
    ],
)
def test_tensor_conductivity(k):
    mesh = ef.rectangle((4, 4), (0, 1), (0, 1), cells="triangle")
    sol = ef.solve(ef.Poisson(mesh, -8, lambda x, y: x * (x + y), conductivity=k, degree=2))
    assert sol.error(lambda x, y: x * (x + y), "max") < 1e-13
    assert sol.report.boundary_flux["right"] == pytest.approx(-8.5)


@pytest.mark.parametrize("solver", ["direct", "multigrid"])
@pytest.mark.parametrize("wind", [0, 1])
def test_compatible_neumann_problem_has_zero_mean(wind, solver):
    def source(x, y):
        return pi * cos(pi * y) * (2 * pi * cos(pi * x) - wind * sin(pi * x))

    problem = ef.Poisson(irregular("triangle", 14), source, velocity=(1, 0) if wind else None, degree=2)
    sol = ef.solve(problem, solver=solver)
    assert abs(sol.integral()) < 1e-14
    assert sol.error(lambda x, y: cos(pi * x) * cos(pi * y), "L2") < 3e-4


def two_islands():
    points = [[0, 0], [1, 0], [0, 1], [3, 0], [4, 0], [3, 1]]
    return ef.Mesh(points, {"triangle": [[0, 1, 2], [3, 4, 5]]}).with_boundary("near", lambda x: x < 2)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"conductivity": 0, "boundary": 0}, "must be positive"),
        ({"conductivity": lambda x: x - 0.02, "boundary": 0}, "must be positive"),
        ({"conductivity": ((1, 2), (2, 1)), "boundary": 0}, "positive definite"),
        ({"conductivity": (1, 2, 3)}, "3 entries"),
        ({"source": 1}, "incompatible: 1 is left"),
        ({"source": 1, "boundary": ef.Neumann(-0.2)}, "incompatible"),
        ({"source": 1, "boundary": ef.Robin(0, 0)}, "incompatible"),
        ({"reaction": -25, "boundary": 0}, "not coercive"),
        ({"boundary": {"left": 0, "right": ef.Robin(-1.1, 1)}}, "not coercive"),
        ({"source": lambda t: t, "boundary": 0}, "steady"),
        ({"degree": 3}, "1 or 2"),
        ({"forms": [lambda u, v, w: u * v], "boundary": 0}, "BilinearForm"),
        ({"mesh": None, "boundary": {"near": 0}}, r"2 disconnected pieces.*\([34]"),
    ],
)
def test_broken_hypotheses_are_named(arguments, words):
    mesh = two_islands() if "mesh" in arguments else irregular("triangle", 16)
    with pytest.raises(ef.InputError, match=words):
        ef.solve(ef.Poisson(**{**arguments, "mesh": mesh}))


@pytest.mark.parametrize(("reaction", "unsafe"), [(-19, False), (-30, True)])
def test_negative_reaction(reaction, unsafe):
    def mode(x, y):
        return sin(pi * x) * sin(pi * y)

    problem = ef.Poisson(irregular("triangle", 12), mode, 0, reaction=reaction, degree=2)
    sol = ef.solve(problem, unsafe=unsafe)
    assert sol.at([[0.5, 0.5]]) == pytest.approx(1 / (2 * pi**2 + reaction), rel=5e-3)
    assert bool(sol.report.warnings) == unsafe
    assert sol.eigenpairs(1)[0] == pytest.approx(2 * pi**2 + reaction, abs=5e-3)


@pytest.mark.parametrize("n", [5, 12])
def test_constants_and_spectrum_of_the_square(n):
    mesh, close = irregular("triangle", n), 20 / n**4
    sol = ef.solve(ef.Poisson(mesh, 1, 0, degree=2))
    values, modes = sol.eigenpairs(4)
    assert values == pytest.approx(pi**2 * np.array([2, 5, 5, 8]), rel=2 * close)
    assert modes[0] == pytest.approx(2 * np.prod(sin(pi * sol.points), axis=1), abs=5 * close)
    assert sol.poincare() == pytest.approx(1 / (pi * np.sqrt(2)), rel=close)
    assert sol.coercivity() == pytest.approx(2 * pi**2 / (1 + 2 * pi**2), rel=close)
    tight = ef.solve(ef.Poisson(mesh, 1, 0, conductivity=1e-15, degree=2))
    assert tight.coercivity() * 1e15 == pytest.approx(sol.coercivity())
    insulated = ef.solve(ef.Poisson(mesh, degree=2))
    assert insulated.poincare() == pytest.approx(1 / pi, rel=close)
    assert insulated.eigenpairs(2)[0] == pytest.approx([0, pi**2], abs=close)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["line", "triangle", "quad", "tetra", "wedge"])
def test_periodic_mesh(kind, degree):
    def exact(x):
        return sin(2 * pi * x + 1)

    dim = irregular(kind, 1).dim
    meshes = [
        irregular(kind, (n, 2, 1)[:dim], [(0, 1), (0, 2 / n), (0, 1 / n)][:dim], periodic=True)
        for n in (16, 32)
    ]
    solutions = [ef.solve(ef.Poisson(m, lambda x: 4 * pi**2 * exact(x), degree=degree)) for m in meshes]
    errors = [sol.error(exact, "L2") / np.sqrt(sol.mesh.cell_volumes.sum()) for sol in solutions]
    assert rate(errors) > degree + 0.7


@pytest.mark.parametrize(
    ("grid", "power"), [("CylindricalGrid1D", 1), ("SphericalGrid1D", 2), ("CylindricalGrid2D", 1)]
)
def test_radial_grids_of_fipy(grid, power):
    import fipy

    sizes = {"nr": 5, "dr": 0.2} | ({"nz": 2, "dz": 0.5} if "2D" in grid else {})
    sol = ef.solve(ef.Poisson(getattr(fipy, grid)(**sizes), 2 * (power + 1), lambda x: 1 - x**2, degree=2))
    assert sol.error(lambda x: 1 - x**2, "max") < 1e-12
    assert sol.report.boundary_flux["right"] == pytest.approx(2)
    assert sol.integral() == pytest.approx(1 / (power + 1) - 1 / (power + 3))


def test_cell_that_is_not_convex():
    points = [[0, 0], [1, 0], [2, 0], [0, 1], [0.3, 0.3], [2, 1], [0, 2], [1, 2], [2, 2]]
    mesh = ef.Mesh(points, {"quad": [[0, 1, 4, 3], [1, 2, 5, 4], [3, 4, 7, 6], [4, 5, 8, 7]]})
    assert ef.solve(ef.Poisson(mesh, boundary=lambda x, y: x + 2 * y)).u[4] == pytest.approx(0.9)


def test_own_forms_basis_and_matrices():
    forms = [
        skfem.BilinearForm(lambda u, v, w: w.x[0] * u * v),
        skfem.LinearForm(lambda v, w: w.x[0] ** 2 * v),
    ]
    sol = ef.solve(
        ef.Poisson(irregular("mixed2d", 5), boundary={"left": 0, "right": 1}, forms=forms, degree=2)
    )
    assert sol.error(lambda x: x, "max") < 1e-13
    assert skfem.Functional(lambda w: w.u**2).assemble(sol.basis, u=sol.u) == pytest.approx(1 / 3)
    assert skfem.Functional(lambda w: w.u).assemble(sol.basis.boundary("top"), u=sol.u) == pytest.approx(
        1 / 2
    )
    mass, matrix, load = sol.matrices()
    assert sol.u @ mass @ sol.u == pytest.approx(1 / 3)
    fixed = sol.basis.get_dofs({"left", "right"})
    assert skfem.solve(*skfem.condense(matrix, load, x=sol.u, D=fixed)) == pytest.approx(sol.u)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("line", "line3"),
        ("mixed2d", "triangle6"),
        ("quad", "quad9"),
        ("wedge", "tetra10"),
        ("hexahedron", "hexahedron27"),
    ],
)
def test_quadratic_cells_reach_paraview(kind, name, tmp_path):
    vtk = pytest.importorskip("vtk")
    sol = ef.solve(ef.Poisson(irregular(kind, 2), -2, lambda x: x**2, degree=2), output=tmp_path / "u.vtu")
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "u.vtu"))
    reader.Update()
    grid = reader.GetOutput()
    for i in range(grid.GetNumberOfCells()):
        cell, x = grid.GetCell(i), [0.0] * 3
        weights = [0.0] * cell.GetNumberOfPoints()
        cell.EvaluateLocation(vtk.reference(0), [0.1, 0.2, 0.3], x, weights)
        u = [grid.GetPointData().GetArray("u").GetValue(cell.GetPointId(j)) for j in range(len(weights))]
        assert np.dot(weights, u) == pytest.approx(x[0] ** 2, abs=1e-4)
    points, ((found, cells),) = sol.internal.space.geometry()
    assert (found, cells.shape) == (name, (grid.GetNumberOfCells(), len(weights)))
    if name in ("line3", "triangle6", "tetra10"):
        assert (np.linalg.det(points[cells[:, 1 : sol.mesh.dim + 1]] - points[cells[:, :1]]) > 0).all()
    assert sol.plot() is not None


def test_solution_can_be_pickled():
    sol = pickle.loads(pickle.dumps(ef.solve(ef.Poisson(irregular("quad", 3), boundary=lambda x: x))))
    assert sol.gradient([[0.3, 0.4]])[0] == pytest.approx([1, 0])
    with pytest.raises(ef.InputError, match="copied"):
        sol.face_flux()


@pytest.mark.parametrize(
    "option", [{"dt": 0.1}, {"order": 2}, {"solver": "lu"}, {"max_cells": 9}, {"scheme": "leapfrog"}]
)
def test_options_that_do_not_apply(option):
    with pytest.raises(ef.InputError):
        ef.solve(ef.Poisson(irregular("triangle", 3), 1, 0), **option)


@pytest.mark.parametrize("version", ["2.2", "4.1"])
@pytest.mark.parametrize("encoding", ["ascii", "binary"])
@pytest.mark.parametrize("order", [1, 2])
def test_laplace_on_a_gmsh_file(version, encoding, order):
    mesh = ef.read_mesh(
        Path(__file__).parents[1] / f"mesh/files/square-{version}-{encoding}-order{order}.msh"
    )
    sol = ef.solve(ef.Poisson(mesh, boundary={"left": 0, "right": 1}, degree=order))
    assert sol.at([[0.3, 0.7]]) == pytest.approx(0.3)
    assert sol.report.boundary_flux["left"] == pytest.approx(1)


def test_problems_on_one_mesh_share_their_space():
    mesh = irregular("triangle", 3)
    first, second, linear = (ef.solve(ef.Poisson(mesh, f, 0, degree=p)) for f, p in ((1, 2), (2, 2), (1, 1)))
    assert first.points is second.points and len(linear.points) < len(first.points)
    assert second.u == pytest.approx(2 * first.u)

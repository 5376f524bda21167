import numpy as np
import pytest
import scipy.sparse as sp

from entroflux._core.errors import InputError, SolverError
from entroflux._core.linear import LinearSolver


def grid_matrix(n, wind=0.0):
    line = sp.diags_array([-1.0 - wind, 2.0 + wind, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    return sp.kronsum(line, line).tocsr()


@pytest.mark.parametrize("method", ["direct", "multigrid"])
@pytest.mark.parametrize("wind", [0.0, 0.3, 1e4])
@pytest.mark.parametrize("scale", [1e-200, 1.0])
def test_recovers_a_known_solution_with_the_same_bits(method, wind, scale):
    matrix = grid_matrix(50, wind)
    x = scale * np.random.default_rng(0).random(2500)
    found = [LinearSolver(matrix, 2, symmetric=not wind, method=method).solve(matrix @ x) for _ in range(2)]
    assert np.abs(found[0] - x).max() < 1e-8 * scale
    assert np.array_equal(*found)


def test_method_follows_size_dimension_and_use():
    matrix = grid_matrix(80)
    assert LinearSolver(matrix, 2).method == "direct"
    assert LinearSolver(matrix, 3).method == "multigrid"
    assert LinearSolver(matrix, 3, many=True).method == "direct"


def test_matrix_that_does_not_coarsen():
    matrix = abs(grid_matrix(40)) + 4 * sp.eye_array(1600)
    x = LinearSolver(matrix, 2, symmetric=True, method="multigrid").solve(matrix @ np.ones(1600))
    assert x == pytest.approx(1, abs=1e-8)


def test_conserving_solve_leaves_no_net_residual():
    matrix, b = grid_matrix(50), np.ones(2500)
    x = LinearSolver(matrix, 2, symmetric=True, method="multigrid", tolerance=1e-5, conserve=True).solve(b)
    assert np.abs(b - matrix @ x).max() > 1e-8
    assert abs((b - matrix @ x).sum()) < 1e-13 * b.sum()


@pytest.mark.parametrize("symmetric", [True, False])
def test_failure_raises_unless_a_factorisation_can_take_over(symmetric):
    matrix, b = grid_matrix(72) - 2.9 * sp.eye_array(72**2), np.ones(72**2)
    with pytest.raises(SolverError, match="did not converge"):
        LinearSolver(matrix, 3, symmetric=symmetric, method="multigrid").solve(b)
    assert matrix @ LinearSolver(matrix, 3, symmetric=symmetric).solve(b) == pytest.approx(b, abs=1e-6)


def test_singular_matrix_and_unknown_method():
    with pytest.raises(SolverError, match="factorised"):
        LinearSolver(sp.csr_array(np.ones((2, 2))), 1)
    with pytest.raises(InputError, match="multigrid"):
        LinearSolver(grid_matrix(3), 2, method="amg")

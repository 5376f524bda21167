"""No choice of the finite elements turns on a round-off difference in the data."""

import numpy as np
import pytest

import entroflux as ef

NOISE = [1e-13, -1e-13]


def assert_same(first, second):
    assert first.steps == second.steps
    assert first.u == pytest.approx(second.u, abs=1e-9)


@pytest.mark.parametrize("noise", NOISE)
def test_stabilisation_at_its_least_peclet_number(noise):
    def solve(k):
        return ef.solve(ef.Poisson(ef.interval(20), 1, 0, conductivity=k, velocity=1))

    assert_same(solve(0.1), solve(0.1 * (1 + noise)))


@pytest.mark.parametrize("noise", NOISE)
def test_longest_step_at_a_power_of_two(noise):
    problem = ef.Heat(ef.interval(10), 0, source=lambda t: 1 + t / 100)
    assert_same(ef.solve(problem, 100), ef.solve(problem, 100 * (1 + noise)))


def test_monotone_step_among_right_angles():
    def solve(points):
        mesh = ef.Mesh(points, dict(square.internal.blocks))
        problem = ef.Heat(mesh, lambda x: x < 0.51, boundary=ef.Robin(100, 0))
        return ef.solve(problem, 0.002, scheme="explicit-euler", method="elements")

    square = ef.rectangle((40, 40), cells="triangle")
    noise = 1e-13 * np.random.default_rng(0).standard_normal(square.points.shape)
    assert_same(solve(square.points), solve(square.points + noise))


@pytest.mark.parametrize("noise", NOISE)
def test_refinement_among_equal_cells(noise):
    def solve(tilt):
        square = ef.rectangle((4, 4), cells="triangle")
        return ef.solve(ef.Poisson(square, lambda x: 1 + tilt * x, 0), adapt=0.3)

    assert_same(solve(0), solve(noise))

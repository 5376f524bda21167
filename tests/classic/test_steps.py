"""The steps of the named schemes: endless runs, data that change in time, and round-off in the data."""

import numpy as np
import pytest
from numpy import pi, sin

import entroflux as ef

RING = ef.interval(10, (0, 1), periodic=True)
RIPPLE = np.random.default_rng(0).uniform(-1, 1, 10)


def wave(x):
    return sin(2 * pi * x)


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        *((ef.Transport(RING, 1, wave), s) for s in ("mc", "migration", "tartar-shift", "characteristics")),
        (ef.Heat(RING, wave), "explicit-euler"),
        (ef.Wave(RING, wave), "leapfrog"),
        (ef.Wave(RING, wave), "wave-split-upwind"),
    ],
)
@pytest.mark.parametrize(("t_end", "options"), [(1e15, {}), (1, {"dt": 1e-15}), (1, {"cfl": 1e-15})])
def test_an_endless_run_is_refused(problem, scheme, t_end, options):
    with pytest.raises(ef.InputError, match="steps away"):
        ef.solve(problem, t_end, scheme=scheme, unsafe=True, **options)


def test_an_endless_move_of_the_shifted_frame_is_refused():
    with pytest.raises(ef.InputError, match="The frame moves"):
        ef.solve(ef.Transport(RING, -1, wave), 1e15, scheme="tartar-shift")


@pytest.mark.parametrize("scheme", ["mc", "crank-nicolson"])
def test_automatic_steps_follow_a_source_that_oscillates(scheme):
    def source(t):
        return np.cos(200 * pi * t)  # which is 1 at the ends of 50 or 100 equal steps

    problem = ef.Transport(RING, 1, 0, source=source) if scheme == "mc" else ef.Heat(RING, 0, source=source)
    assert np.abs(ef.solve(problem, 1, scheme=scheme, method="classic").u).max() < 1e-3


@pytest.mark.parametrize(
    ("make", "t_end", "options"),
    [
        (lambda e: ef.Transport(RING, 1, 1 + e * RIPPLE, source=900, decay=1000), 0.002, {"scheme": "mc"}),
        (lambda e: ef.Transport(RING, 1, e * RIPPLE, source=900, decay=1000), 0.002, {"scheme": "mc"}),
        (lambda e: ef.Transport(RING, 1 + e, wave, source=1), 0.1, {"scheme": "lax", "cfl": 0.5}),
        (lambda e: ef.Transport(RING, 1, wave, capacity=1 + e), 0.3, {"scheme": "lax"}),
        (
            lambda e: ef.ConservationLaw(RING, lambda u: u**3, lambda x: (x < 0.3) + x * (x < 0.5) + e),
            0.1,
            {"scheme": "upwind-q2-flux"},
        ),
    ],
    ids=["uniform state", "zero state", "one cell crossed", "capacity", "inflection at the least state"],
)
def test_round_off_in_the_data_switches_nothing(make, t_end, options):
    plain, *others = (ef.solve(make(e), t_end, **options) for e in (0.0, 1e-13, -1e-13))
    for other in others:
        assert other.steps == plain.steps
        assert np.abs(other.u - plain.u).max() < 1e-8

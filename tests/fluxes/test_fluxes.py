import numpy as np
import pytest

import entroflux as ef
from entroflux import fluxes

S = np.linspace(0, 1, 20)


def test_values():
    assert fluxes.burgers()(3) == 4.5
    assert fluxes.burgers(direction=(1, -2, 0))(3) == (4.5, -9, 0)
    assert fluxes.traffic(100, 120)(60) == 3000
    assert fluxes.buckley_leverett(1, gravity=8)(0.5) == -0.5
    assert fluxes.kpp()(0) == (0, 1)


def test_table_sorts_and_copies_its_rows():
    states = np.array([2.0, 0, 1, 1])
    flux = fluxes.table(states, [0, 0, 4, 4], direction=(1, 2))
    states[:] = 7
    assert flux(1.75) == (1, 2)
    assert flux.domain == (0, 2)


@pytest.mark.parametrize(
    "flux",
    [fluxes.table(S, fluxes.buckley_leverett()(S)), fluxes.fractional_flow(S, S**2, (1 - S) ** 2, 0.5)],
)
def test_twenty_rows_give_the_buckley_leverett_front(flux):
    front = ef.exact.riemann(flux, 1, 0).waves[-1]
    assert front.left == pytest.approx(3**-0.5, abs=0.01)
    assert front.speed == pytest.approx((1 + 3**0.5) / 2, rel=1e-3)


def test_fractional_flow_of_quadratic_permeabilities():
    flux = fluxes.fractional_flow(S, S**2, (1 - S) ** 2, 0.3, gravity=2)
    assert flux(S) == pytest.approx(fluxes.buckley_leverett(0.3, 2)(S), abs=1e-15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fluxes.traffic(S), "brackets"),
        (lambda: fluxes.burgers((1, 1)), "direction by name"),
        (lambda: fluxes.burgers(direction=(1, np.nan)), "direction must be"),
        (lambda: fluxes.buckley_leverett(0), "greater than 0"),
        (lambda: fluxes.table([0, 1], [0, 1, 2]), "one length"),
        (lambda: fluxes.table([0, 1, 1], [0, 1, 2]), "two different rows for the state 1"),
        (lambda: fluxes.table([0, 1], [0, np.nan]), r"values\[1\] is nan"),
        (lambda: fluxes.table([], []), "at least two"),
        (lambda: fluxes.fractional_flow(S, 1 - S, S, 1), "order of the columns"),
        (lambda: fluxes.fractional_flow(S, S - 0.1, 1 - S, 1), "negative"),
        (lambda: ef.exact.riemann(fluxes.table(S, S), 0, 1.2), r"1\.2 is outside"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()

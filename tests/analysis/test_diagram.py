import numpy as np
import pytest
from matplotlib.figure import Figure

import entroflux as ef
from entroflux.analysis import xt_diagram


def drawn(problem, t_end, **options):
    """The characteristics and the shocks, as lists of (x, t) curves."""
    ax = xt_diagram(problem, t_end, ax=Figure().add_subplot(), **options)
    found = {collection.get_label(): collection for collection in ax.collections}
    curves = [[path.vertices for path in found[name].get_paths()] for name in ("characteristics", "shocks")]
    return [[curve[np.isfinite(curve[:, 0])] for curve in group] for group in curves]


@pytest.mark.parametrize("solved", [False, True])
def test_shock_and_fan_of_three_states(solved):
    exact = ef.exact.riemann_three_state(0, 1, -1)
    law = ef.ConservationLaw(ef.interval(75, (-1, 5)), ef.fluxes.burgers(), exact)
    lines, shocks = drawn(law, 5, exact=None if solved else exact)
    x, t = np.concatenate(shocks).T
    assert np.abs(x - np.select([t < 1, t < 4], [1, 2 * np.sqrt(t) - t], 2 - t / 2)).max() < 0.01
    assert len(np.unique(t)) == 301
    fan = [line for line in lines if 0.1 < np.ptp(line[:, 0]) / np.ptp(line[:, 1]) < 0.8]
    assert len(fan) >= 2
    for x, t in (line.T for line in fan):
        assert np.abs(x - t * x[-1] / t[-1]).max() < 0.04


def test_a_shock_is_born_at_the_breaking_time():
    law = ef.ConservationLaw(
        ef.interval(125, (0, 1), periodic=True), ef.fluxes.traffic(), lambda x: np.sin(2 * np.pi * x)
    )
    _, shocks = drawn(law, 0.3)
    assert np.concatenate(shocks)[:, 1].min() == pytest.approx(1 / (4 * np.pi), rel=0.1)


def test_transport_has_curved_characteristics_and_no_shock():
    problem = ef.Transport(ef.interval(125, (0, 1)), lambda x: 2 * x, 0, capacity=2)
    lines, shocks = drawn(problem, 1, exact=lambda x, t: (x < 0.2 * np.exp(t)) * np.exp(-t), lines=10)
    assert shocks == []
    for x, t in (line.T for line in lines[:10]):
        assert x == pytest.approx(x[0] * np.exp(t), rel=5e-3)


def test_only_in_1d():
    with pytest.raises(ef.InputError, match="in 1D"):
        xt_diagram(ef.Transport(ef.rectangle((2, 2), (0, 1), (0, 1)), (1, 0), 0), 1)

"""Nearly singular problems are right or give an alert, and so do solutions that leave their bounds."""

import numpy as np
import pytest
from sample_meshes import irregular

import entroflux as ef

pytestmark = pytest.mark.filterwarnings("error")

SQUARE = irregular("triangle", 12)


@pytest.mark.parametrize("tiny", [1e-9, 1e-14, 1e-25])
@pytest.mark.parametrize("options", [{}, {"solver": "multigrid"}])
def test_a_tiny_loss_sets_the_level(tiny, options):
    for data, level in [
        ({"reaction": tiny, "degree": 2}, 1),
        ({"boundary": ef.Robin(tiny, 0)}, 1 / 4),
        ({"reaction": tiny, "velocity": (1, 2)}, 1),
        ({"reaction": tiny, "velocity": (1, 2), "boundary": ef.Wall()}, 1),
    ]:
        assert ef.solve(ef.Poisson(SQUARE, 1, **data), **options).integral() * tiny == pytest.approx(level)


def test_a_level_that_round_off_decides_gives_an_alert():
    with pytest.warns(UserWarning, match="nearly singular"):
        ef.solve(ef.Poisson(SQUARE, lambda x: x - 0.5, reaction=1e-18))


def test_a_good_conductor_behind_an_insulator():
    def solve(k):
        return ef.solve(ef.Poisson(ef.rectangle((20, 20)), 1, {"left": 0}, lambda x: np.where(x < 0.5, 1, k)))

    assert solve(1e12).u.max() == pytest.approx(0.375, rel=1e-6)
    with pytest.warns(UserWarning, match="nearly singular"):
        solve(1e17)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("options", [{}, {"dt": 1e15}, {"dt": 1e15, "scheme": "implicit-euler"}])
def test_very_long_steps_keep_the_heat(options, degree):
    sol = ef.solve(
        ef.Heat(irregular("triangle", 4), lambda x: x, source=1e-15, degree=degree), 2e15, **options
    )
    assert sol.u == pytest.approx(2.5, rel=1e-6)


def test_an_undershoot_gives_an_alert_that_names_the_cure():
    layer = ef.Poisson(ef.rectangle((10, 10), cells="triangle"), boundary=1, reaction=1e6)
    quench = ef.Heat(ef.interval(10), 0, boundary=ef.Influx(1))
    with pytest.warns(UserWarning, match="lumped=True"):
        ef.solve(layer)
    with pytest.warns(UserWarning, match="lumped=True"):
        ef.solve(quench, 1e-4, lumped=False)
    assert ef.solve(layer, lumped=True).u.min() >= 0
    assert not ef.solve(quench, 0.1, lumped=False).report.warnings

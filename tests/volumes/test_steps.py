"""The automatic step is safe, and what cannot be run is refused."""

import numpy as np
import pytest
from laws import along, buckley_leverett, burgers, l1, orders, steps, traffic
from sample_meshes import irregular
from scipy.interpolate import interp1d

import entroflux as ef

both_orders = pytest.mark.parametrize("order", [1, 2])
LINE = ef.interval(200, (0, 1))


@both_orders
def test_a_datum_that_switches_on_and_off_in_a_quiet_domain(order):
    law = ef.ConservationLaw(LINE, burgers, 0, {"left": lambda t: 4.0 * (0.52 < t < 0.53)})
    sol = ef.solve(law, 0.6, order=order)
    assert sol.integral() == pytest.approx(0.08, rel=0.03)
    assert sol.report.range[0] > -1e-14
    assert sol.report.range[1] < 4 + 1e-13


@both_orders
def test_a_datum_that_grows_from_zero(order):
    sol = ef.solve(ef.ConservationLaw(LINE, burgers, 0, {"left": lambda t: 3 * t}), 0.5, order=order)
    assert sol.integral() == pytest.approx(1.5 * 0.5**3, rel=1e-3)
    assert sol.report.courant <= 1


@both_orders
def test_an_influx_into_a_state_without_speed(order):
    sol = ef.solve(ef.ConservationLaw(LINE, buckley_leverett, 0, {"left": ef.Influx(0.9)}), 0.5, order=order)
    inlet = 1 / (1 + np.sqrt(2 / 9))
    assert sol.integral() == pytest.approx(0.45, abs=1e-12)
    assert l1(sol, ef.exact.riemann(buckley_leverett, inlet, 0)) < 0.01


@both_orders
@pytest.mark.parametrize("jam", [1, 180])
def test_traffic_piles_up_at_a_wall_to_the_jam_density(jam, order):
    law = ef.ConservationLaw(LINE, lambda r: jam * traffic(r / jam), 0.3 * jam, ef.Wall())
    sol = ef.solve(law, 3, order=order)
    assert l1(sol, steps([0.7], [0, jam])) < 1e-3 * jam
    assert sol.report.range == pytest.approx((0, jam), abs=1e-9 * jam)
    assert sol.report.bounds == pytest.approx((0, jam))


@both_orders
def test_speeds_that_a_source_makes(order):
    def exact(x, t):  # u_t + u u_x = 4, from a small step
        return 4 * t + 0.5 * ((x - 2 * t**2 - 0.25 * t) < 0.1)

    sol = ef.solve(ef.ConservationLaw(LINE, burgers, exact, source=4), 0.5, order=order)
    assert l1(sol, exact) < 0.01


def test_a_flux_that_ends_at_zero():
    law = ef.ConservationLaw(
        irregular("triangle", 20), along(lambda u: u**1.5, 1, 1), steps([0.3, 0.5], [0, 1, 0]), ef.Wall()
    )
    assert ef.solve(law, 0.3).u.min() > -1e-13


def test_steps_lengthen_as_the_waves_die_down():
    law = ef.ConservationLaw(
        ef.interval(200, (0, 1), periodic=True), burgers, lambda x: np.sin(2 * np.pi * x)
    )
    assert ef.solve(law, 100).steps < 1200


def test_saved_times_are_hit_and_solving_again_gives_the_same():
    law = ef.ConservationLaw(
        irregular("triangle", 10), along(burgers, 1, 1), lambda x: x, {"left": lambda t: 1 + t}
    )
    first, again = (ef.solve(law, 0.25, save_every=0.1) for _ in range(2))
    assert list(first.times) == [0, 0.1, 0.2, 0.25]
    assert (first.u == again.u).all()
    with pytest.raises(AttributeError, match="cannot be changed"):
        law.initial = 2


def graded(n):
    mesh = irregular("quad", n, ((-1, 1), (-1, 1)))
    points = np.sinh(3.5 * mesh.points) / np.sinh(3.5)
    return ef.Mesh(points, {"quad": mesh.internal.cell_nodes})


@both_orders
def test_local_steps_keep_the_order_for_less_work(order):
    def exact(x, y, t):
        return np.sin(2 * (x - t)) * np.cos(2 * y - t)

    laws = [ef.Transport(graded(n), (1, 0.5), exact, exact) for n in (96, 192)]
    local = [ef.solve(law, 0.5, order=order, local_steps=True) for law in laws]
    whole = ef.solve(laws[1], 0.5, order=order, local_steps=False)
    assert orders([l1(sol, exact) for sol in local], (1, 2)) > 0.9 * order
    assert l1(local[1], exact) < 1.2 * l1(whole, exact)
    assert local[1].report.cell_steps < 0.6 * whole.report.cell_steps
    assert abs(local[1].report.mass["defect"]) < 1e-14


def test_local_steps_are_chosen_where_they_pay():
    x = np.concatenate([np.linspace(0, 0.5, 200), 0.5 + 1e-5 * np.arange(1, 4), np.linspace(0.502, 1, 200)])
    mesh = ef.Mesh(x[:, None], {"line": np.add.outer(np.arange(len(x) - 1), [0, 1])})
    sol = ef.solve(ef.ConservationLaw(mesh, burgers, steps([0.3], [1, 0]), source=0.1), 0.8)
    assert sol.report.path == "local steps"
    assert sol.report.cell_steps < sol.steps * mesh.n_cells / 10
    assert l1(sol, steps([0.732], [1.08, 0.08])) < 0.002
    assert ef.solve(ef.Transport(irregular("quad", 10), (1, 1), 0), 1).report.path == "unstructured"


@both_orders
def test_blow_up_names_time_and_place_and_leaves_the_frames(order, tmp_path):
    law = ef.ConservationLaw(
        ef.interval(11, (-1, 1)), lambda u: 0 * u, lambda x: 1 - x**2 / 2, source=lambda u: u**2
    )
    with pytest.raises(ef.SolverError, match=r"t = 1\.0\d*, where u = .* at \((0|-?\d[.\d]*e-1\d)\)"):
        ef.solve(law, 2, order=order, save_every=0.3, output=tmp_path / "run.pvd")
    assert ef.load(tmp_path / "run.pvd").times == pytest.approx([0, 0.3, 0.6, 0.9])


def test_a_run_that_leaves_its_table_stops():
    law = ef.ConservationLaw(LINE, ef.fluxes.table([0, 0.5, 1], [0, 0.1, 1]), 0.5, source=1)
    with pytest.raises(ef.SolverError, match=r"t = 0\.5.*table"):
        ef.solve(law, 1)


def test_a_fixed_step_that_becomes_too_long_stops():
    with pytest.raises(ef.SolverError, match="stability limit"):
        ef.solve(ef.ConservationLaw(LINE, burgers, 0.5, source=1), 1, dt=0.005)


SQUARE = ef.rectangle((4, 4), (0, 1), (0, 1))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"boundary": {"inlet": 1}}, "'inlet'.*'left'"),
        ({"boundary": ef.Wall}, "brackets"),
        ({"boundary": "wall"}, "ef.Wall"),
        ({"boundary": interp1d([0, 1], [0, 1])}, "lambda t"),
        ({"boundary": ef.Neumann(1)}, "no diffusion"),
        ({"boundary": {"left": lambda y: np.log(y - 0.5)}}, "NaN"),
        ({"flux": burgers}, "1 component"),
        ({"flux": lambda u: (u, u, u)}, "3 component"),
        ({"flux": "u**2"}, "function"),
        ({"flux": lambda u, speed: (u, u)}, "'speed'"),
        ({"flux": lambda u: (u * np.ones(15), u)}, "flux"),
        ({"initial": lambda x: np.sqrt(x - 0.5)}, r"NaN at \(0.125"),
        ({"initial": np.zeros(7)}, "16 cells"),
        ({"initial": "sin(x)"}, "real numbers"),
        ({"initial": {"rock": 1}}, "'rock'"),
        ({"source": np.inf}, "source"),
        ({"capacity": 0}, "positive"),
        ({"diffusion": -1}, "diffusion"),
    ],
)
def test_bad_data_are_refused_at_once(arguments, cause):
    with pytest.raises(ef.InputError, match=cause):
        ef.ConservationLaw(SQUARE, **({"flux": along(burgers, 1, 1), "initial": 0} | arguments))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"t_end": -1}, "t_end"),
        ({"dt": 0}, "dt"),
        ({"cfl": 1.5}, "limit"),
        ({"dt": 0.1, "cfl": 0.5}, "not both"),
        ({"order": 3}, "order"),
        ({"scheme": "godunow"}, "'godunov'"),
        ({"dt": 0.01, "local_steps": True}, "fixed dt"),
    ],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(ef.InputError, match=cause):
        ef.solve(ef.Transport(SQUARE, (1, 1), 0), **({"t_end": 1} | options))


@pytest.mark.parametrize("way", [{"order": 1}, {}, {"scheme": "implicit-godunov"}])
@pytest.mark.parametrize(
    "data",
    [
        {"source": lambda t: 0.1 * (30.1 < t < 30.13)},
        {"source": lambda x, t: 0.02 * (x < 0.5) * (30.1 < t < 30.4)},
        {"boundary": {"left": ef.Influx(lambda t: 0.1 * (30.1 < t < 30.13)), "right": ef.Wall()}},
    ],
)
def test_a_short_shower_in_a_long_dry_run(data, way):
    law = ef.ConservationLaw(ef.interval(4), traffic, 0, **({"boundary": ef.Wall()} | data))
    assert ef.solve(law, 100, **way).integral() == pytest.approx(0.003, rel=1e-8)


@both_orders
def test_a_source_that_switches_with_u(order):
    law = ef.Transport(LINE, 1, 0, {"left": 0}, source=lambda u: 1.0 * (u < 0.5))
    assert l1(ef.solve(law, 2, order=order), lambda x: np.minimum(x, 0.5)) < 0.01


def test_a_flow_that_starts_suddenly_starts_on_time():
    def pulse(x, t):
        return np.exp(-400 * (x - 0.2 - 50 * max(t - 0.9937, 0)) ** 2)

    law = ef.Transport(ef.interval(800, (0, 1)), lambda t: 50.0 * (t > 0.9937), pulse)
    sol = ef.solve(law, 1)
    assert l1(sol, pulse) < 0.005
    assert sol.report.wave_speed == pytest.approx(50)


@pytest.mark.parametrize("flux", [lambda u: np.log(1 + u), lambda u: np.exp(np.asarray(u, float)) - 1])
def test_a_flux_that_is_all_round_off_once_u_has_washed_out(flux):
    sol = ef.solve(ef.ConservationLaw(LINE, flux, steps([0.3], [0.5, 0]), {"left": 0}), 6)
    assert np.abs(sol.u).max() < 1e-10


def test_a_red_light_leaves_no_negative_density():
    def flux(r, x, t):
        return traffic(r) * np.where((abs(x - 0.5) < 1e-3) & (t < 1), 0, 1)

    lo, hi = ef.solve(ef.ConservationLaw(LINE, flux, 0.4), 2).report.range
    assert (lo, hi) == pytest.approx((0, 1), abs=1e-3)
    assert -1e-13 < lo < hi < 1 + 1e-13


def test_u_piles_up_to_the_end_of_an_interpolator():
    rows = np.linspace(0, 0.6, 13)
    sol = ef.solve(ef.ConservationLaw(LINE, interp1d(rows, rows * (0.6 - rows)), 0.2, ef.Wall()), 3)
    assert sol.u.max() == pytest.approx(0.6, abs=1e-9)
    assert sol.steps < 1000


def test_a_slow_tide_is_followed_through_many_periods():
    law = ef.Transport(LINE, lambda t: 0.002 * np.cos(2 * np.pi * t), steps([0.45, 0.55], [0, 1, 0]))
    sol = ef.solve(law, 50)
    assert sol.points[:, 0] @ sol.u / sol.u.sum() == pytest.approx(0.5, abs=1e-3)

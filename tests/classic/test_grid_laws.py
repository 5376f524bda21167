"""The schemes for conservation laws: counter-examples, options, dimensions and refusals."""

import math

import numpy as np
import pytest
from numpy import exp, pi, sin
from reference_figures import burgers, cubic, jumps, smooth_burgers

import entroflux as ef
from entroflux._classic.catalogue import LAWS
from entroflux._classic.start import takes


def ring(n):
    return ef.interval(n, (0, 1), periodic=True)


def wave(x, t):
    return sin(2 * pi * (x - t))


NOISE = np.random.default_rng(3).uniform(-1, 1, 60)


@pytest.mark.parametrize("scheme", ["murman-roe", "lax-wendroff"])
def test_the_residual_flags_a_standing_expansion_shock(scheme):
    for n in (40, 160):
        sol = ef.solve(jumps(n, (-1, 1), -1, 1), 0.5, scheme=scheme, entropy=True)
        assert sol.u == pytest.approx(np.sign(sol.points[:, 0]))
        assert sol.report.entropy_residual > 0.4
        assert abs(sol.points[sol["entropy_residual"].argmax(), 0]) < 2 / n
        assert "not the entropy solution" in sol.report.warnings[0]


@pytest.mark.parametrize(
    "scheme", ["godunov", "flux-splitting", "lax", "lax-friedrichs-d", "trapezoidal-upwind"]
)
def test_monotone_schemes_meet_the_cell_entropy_inequality(scheme):
    law = ef.ConservationLaw(ef.interval(60, (0, 1)), cubic, NOISE, {"left": 1, "right": -0.5})
    assert ef.solve(law, 0.015, scheme=scheme, cfl=0.9, entropy=True)["entropy_residual"].max() < 1e-12


def test_the_nonconservative_scheme_freezes_a_shock_and_loses_mass():
    law = jumps(600, (-3, 3), 0, -2)
    frozen = ef.solve(law, 1, scheme="nonconservative-upwind", cfl=0.5)
    assert (frozen.u == frozen.frames[0]).all()
    assert frozen.report.mass["defect"] == pytest.approx(2)
    right = ef.solve(law, 1, scheme="upwind-right", cfl=0.5)
    assert right.error(lambda x: -2 * (x > -1)) == pytest.approx(0.0095, rel=0.02)


@pytest.mark.parametrize("states", [(1, 0), (0, 1)])
def test_beyond_its_limit_upwind_moves_any_jump_by_a_cell_a_step(states):
    sol = ef.solve(jumps(20, (-1, 1), *states), 1, scheme="upwind", dt=0.2, unsafe=True)
    assert sol.u == pytest.approx(np.where(sol.points[:, 0] < 0.5, *states))
    assert "stable up to cfl = 1" in sol.report.warnings[0]


def test_one_centred_step():
    def step(u):
        return ef.solve(ef.Transport(ring(10), 1, u), 0.06, scheme="centred", cfl=0.6, unsafe=True).u

    assert np.linalg.norm(step(np.eye(10)[4])) == pytest.approx(np.sqrt(1 + 0.6**2 / 2))
    assert step(np.arange(10) > 4).min() == pytest.approx(-0.3)


def test_a_blow_up_is_an_error_not_a_hang():
    with pytest.raises(ef.SolverError, match="blew up"):
        ef.solve(ef.ConservationLaw(ring(60), burgers, NOISE), 50, scheme="centred", unsafe=True)
    with pytest.raises(ef.SolverError, match="blew up"):
        ef.solve(ef.Transport(ring(4), 1, 1, source=lambda u: u**2), 2, scheme="minmod")


@pytest.mark.parametrize("scheme", ["godunov-q2", "boris-book-hain", "tartar-shift"])
def test_the_automatic_cap_finds_the_entropy_solution_of_a_non_convex_flux(scheme):
    states = 3.5 * pi, pi / 4
    errors = []
    for n in (200, 800):
        law = ef.ConservationLaw(ef.interval(n, (-0.5, 0.5)), np.cos, lambda x: np.where(x < 0, *states))
        errors.append(ef.solve(law, 0.25, scheme=scheme).error(ef.exact.riemann(np.cos, *states)))
    assert errors[1] < errors[0] / 2  # order 1/2, as for a monotone scheme


@pytest.mark.parametrize(
    ("options", "same"),
    [
        ({"scheme": "viscosity", "viscosity": 1}, "lax"),
        ({"scheme": "viscosity", "viscosity": lambda nu: abs(nu)}, "upwind"),
        ({"scheme": "viscosity", "viscosity": lambda nu: nu**2, "unsafe": True}, "lax-wendroff"),
        ({"scheme": "lax-friedrichs-d", "d": 0.5}, "upwind"),
        ({"scheme": "optimal(1,0)"}, "upwind"),
        ({"scheme": "optimal(1, 1)"}, "lax-wendroff"),
        ({"scheme": "optimal", "stencil": (2, 0)}, "beam-warming"),
        ({"scheme": "optimal", "stencil": (2, 1)}, "dst3"),
        ({"scheme": "rea", "limiter": "superbee"}, "superbee"),
        ({"scheme": "flux-limited", "limiter": lambda r: np.clip(r, 0, 1)}, "minmod"),
        ({"scheme": "split", "base": "rea", "limiter": "fromm"}, "fromm"),
    ],
)
@pytest.mark.parametrize("c", [1, -1])
def test_families_contain_their_named_members(options, same, c):
    law = ef.Transport(ring(60), c, NOISE)
    assert ef.solve(law, 0.1, dt=0.01, **options).u == pytest.approx(
        ef.solve(law, 0.1, dt=0.01, scheme=same).u
    )


@pytest.mark.parametrize("stencil", [(1, 1), (2, 1), (2, 2), (3, 2), (3, 1)])
@pytest.mark.parametrize(("uneven", "c"), [(0, 1), (0.1, 1), (0.1, -1)])
def test_optimal_stencils_have_order_r_plus_s_on_uneven_cells_too(stencil, uneven, c):
    def error(n):
        s = np.linspace(0, 1, n + 1)
        cells = np.random.default_rng(0).permutation(np.c_[np.arange(n), np.arange(1, n + 1)])
        mesh = ef.Mesh((s + uneven * sin(2 * pi * s))[:, None], {"line": cells})
        mesh = mesh.with_boundary("a", lambda x: x < 1e-9).with_boundary("b", lambda x: x > 1 - 1e-9)
        law = ef.Transport(mesh.with_periodic("a", "b") if uneven else ring(n), c, wave)
        return ef.solve(law, 0.25, scheme="optimal", stencil=stencil, dt=0.25 / n).error(
            lambda x: wave(x, c / 4)
        )

    assert np.log2(error(40) / error(80)) == pytest.approx(sum(stencil), abs=0.15)


ANY_GRID = [row.name for row in LAWS if row.meshes == "grids" and row.order and row.name != "upwind-right"]


@pytest.mark.parametrize("scheme", ANY_GRID)
def test_three_dimensions_with_boundary_data(scheme):
    """Unequal sides and spacings, so that no two directions can be mistaken for each other."""

    def exact(x, y, z, t):
        return exp(-(((x - t) ** 2 + (y - 0.5 * t) ** 2 + (z - 0.25 * t) ** 2) / 0.18))

    def run(n):
        mesh = ef.box((4 * n, 5 * n, 3 * n), (-1.3, 1.5), (-1.2, 1.4), (-1.1, 1.2))
        return ef.solve(ef.Transport(mesh, (1, 0.5, 0.25), exact, boundary=exact), 0.3, scheme=scheme)

    coarse, fine = run(3), run(6)
    assert fine.error(exact) < 0.8 * coarse.error(exact)
    centre = fine.points.T @ fine.u / fine.u.sum()
    assert centre == pytest.approx([0.3, 0.15, 0.075], abs=0.025)
    assert abs(fine.report.mass["defect"]) < 1e-12


def test_split_limiters_turn_a_pulse_within_bounds():
    def pulse(x, y, t):
        return np.hypot(x - 0.5 * np.cos(t), y - 0.5 * sin(t)) < 0.3

    law = ef.Transport(ef.rectangle((60, 50), (-1, 1), (-1, 1)), lambda x, y: (-y, x), pulse, boundary=0)
    sol = ef.solve(law, pi / 2, scheme="superbee")
    assert sol.u.min() > -1e-14 and sol.u.max() < 1 + 1e-14
    assert sol.error(pulse) < 0.07


def test_a_varying_velocity_runs_only_as_unsafe():
    mesh = ef.interval(200, (0, 1))
    law = ef.Transport(mesh, lambda x: x * (1 - x), 1)
    with pytest.raises(ef.InputError, match="constant along the rows"):
        ef.solve(law, 1, scheme="mc")
    coarse, fine = (
        ef.solve(p, 1, scheme="mc", unsafe=True, cfl=0.5).error(lambda x: np.e / (x + (1 - x) * np.e) ** 2)
        for p in (ef.Transport(ef.interval(100, (0, 1)), law.velocity, 1), law)
    )
    assert coarse / fine == pytest.approx(2, abs=0.1)
    law = ef.Transport(mesh, lambda x, t: t * x, 1, conservative=False)
    assert ef.solve(law, 1, scheme="mc", unsafe=True).u == pytest.approx(1)


def test_walls_and_influx_when_unsafe():
    law = ef.ConservationLaw(
        ef.interval(50, (0, 1)), burgers, 0, {"left": ef.Influx(0.5), "right": ef.Wall()}
    )
    sol = ef.solve(law, 1, scheme="godunov-q2", unsafe=True)
    assert sol.integral() == pytest.approx(0.5)
    assert sol.error(lambda x: x < 0.5) < 0.02


def test_sources_decay_and_data_that_start_from_rest():
    assert ef.solve(
        ef.Transport(ring(20), 1, 297, source=1), 0.1, scheme="upwind", dt=1e-3
    ).u == pytest.approx(297.1)
    stiff = ef.solve(ef.Transport(ring(4), 1, 1, source=900, decay=1000), 1, scheme="mc")
    assert stiff.u == pytest.approx(0.9) and abs(stiff.report.mass["defect"]) < 1e-12
    pushed = ef.ConservationLaw(ef.interval(100, (-1, 1)), burgers, 0, source=lambda x: -x)
    assert ef.solve(pushed, 0.5, scheme="godunov").at([0.51]) == pytest.approx(-0.51 * np.tan(0.5), rel=0.02)
    fed = ef.ConservationLaw(ef.interval(100, (0, 1)), burgers, 0, {"left": lambda t: sin(pi * t)})
    assert ef.solve(fed, 1, scheme="godunov").integral() == pytest.approx(0.25, rel=0.01)


def test_linear_schemes_take_no_data_at_an_outlet():
    law = ef.Transport(ef.interval(40, (0, 1)), 1, 1, {"left": 1, "right": -5})
    assert ef.solve(law, 1, scheme="dst3").u == pytest.approx(1)


SHARP = [row for row in LAWS if row.order > 1 and row.name not in ("characteristics", "tartar-shift")]


@pytest.mark.parametrize("row", SHARP, ids=lambda row: row.name)
@pytest.mark.parametrize(("c", "inlet"), [(1, "left"), (-1, "right")])
def test_data_that_vary_in_time_flow_in_at_second_order(row, c, inlet):
    def error(n):
        mesh = ef.interval(n, (0, 1))
        if "linear flux" in row.stability:
            law = ef.Transport(mesh, c, exact, {inlet: exact})
        else:
            law = ef.ConservationLaw(mesh, burgers, exact, {inlet: exact})
        return ef.solve(law, 0.2, scheme=row.name, cfl=0.4).error(exact)

    exact = (lambda x, t: wave(x, c * t)) if "linear flux" in row.stability else smooth_burgers(1.5 * c)
    assert np.log2(error(100) / error(200)) > 1.75


@pytest.mark.parametrize("scheme", ["godunov-q2", "boris-book-hain", "superbee"])
def test_data_that_jump_in_time_keep_their_bounds(scheme):
    flux = (lambda u: u) if scheme == "superbee" else burgers
    law = ef.ConservationLaw(ef.interval(80, (0, 1)), flux, 0, {"left": lambda t: sin(23 * t) > 0})
    sol = ef.solve(law, 0.7, scheme=scheme)
    assert sol.report.range == pytest.approx((0, 1), abs=0.01)
    assert sol.report.range[0] > -1e-14 and sol.report.range[1] < 1 + 1e-14
    assert sol.integral() == pytest.approx(flux(1) * 3 * pi / 23, rel=0.05)


def test_automatic_steps_meet_a_short_pulse():
    law = ef.Transport(ring(10), 1e-3, 0, source=lambda t: 1.0 * (0.3101 < t < 0.3111))
    assert ef.solve(law, 1, scheme="mc").integral() == pytest.approx(1e-3)


def test_the_shifted_frame_takes_in_data_from_the_right():
    def exact(x, t):
        return wave(x, -t)

    law = ef.Transport(ef.interval(200, (0, 1)), -1, exact, {"right": exact})
    assert ef.solve(law, 0.7, scheme="tartar-shift").error(exact) < 4 / 200  # of first order


@pytest.mark.parametrize("c", [1, -1])
def test_unlimited_end_faces_take_one_sided_differences(c):
    """One step of f = u against the sweep of Le Roux (1979, VI.5), cell by cell."""
    u, a, q = np.array([0.9, 0.2, 0.5, 0.7, 0.1]), 0.4, 0.8
    d = np.diff(np.r_[a, u])
    inner = np.where(d[:-1] * d[1:] > 0, np.sign(d[1:]) * np.minimum(abs(d[:-1]), abs(d[1:])), 0)
    correction, new = q / 2 * np.r_[d[0], inner, d[-1]], [a]
    for i in range(5):
        new.append((u[i] - q / 2 * (d[i] - new[-1]) + correction[i] - correction[i + 1]) / (1 + q / 2))
    law = ef.Transport(ef.interval(5, (0, 5)), c, u[::c], {"left" if c > 0 else "right": a})
    sol = ef.solve(law, q, scheme="trapezoidal-upwind-q2", dt=q, limit_ends=False)
    assert sol.u[::c] == pytest.approx(new[1:])


@pytest.mark.parametrize("scheme", ["godunov", "upwind", "flux-splitting"])
def test_compiled_schemes_give_the_numbers_of_the_grid_code_and_audit_the_data(scheme):
    law = ef.ConservationLaw(ef.interval(60, (0, 1)), burgers, 1 + NOISE / 4, {"left": 1, "right": 0})
    sol = ef.solve(law, 0.2, scheme=scheme, cfl=0.5)
    assert sol.u == pytest.approx(ef.solve(law, 0.2, scheme=scheme, cfl=0.5, method="classic").u, abs=1e-13)
    assert "right" in sol.report.not_attained


def test_convection_diffusion_has_the_viscosity_of_its_modified_equation():
    law = ef.Transport(ring(200), 1, wave, diffusion=0.002)
    sol = ef.solve(law, 1, scheme="convection-diffusion", dt=0.002)
    assert sol.report.courant == pytest.approx(0.4 + 2 * 0.16)
    assert sol.u.max() == pytest.approx(exp(-4 * pi**2 * (0.002 + 0.005 * 0.6 / 2)), rel=1e-3)


def test_migration_lengthens_its_steps_and_refuses_short_ones():
    law = ef.ConservationLaw(ef.interval(100, (0, 1)), burgers, 1, {"left": 2})
    sol = ef.solve(law, 0.333, scheme="migration")
    assert sol.steps == 33 and sol.error(lambda x, t: 1 + (x < 1.5 * t)) < 0.02
    for options in ({"dt": 0.009}, {"save_every": 0.005}):
        with pytest.raises(ef.InputError, match=r"at least 0\.01"):
            ef.solve(law, 0.333, scheme="migration", **options)


@pytest.mark.parametrize(
    "scheme", ["godunov-q2", "tartar-shift", "lax-wendroff-two-step", "trapezoidal-upwind"]
)
def test_a_flux_that_takes_no_arrays_times_a_velocity(scheme):
    scalar = ef.ConservationLaw(ring(40), lambda u: math.pow(u, 2) / 2, wave, velocity=2)
    plain = ef.ConservationLaw(ring(40), lambda u: 2 * burgers(u), wave)
    a, b = (ef.solve(law, 0.03, scheme=scheme, dt=0.003).u for law in (scalar, plain))
    assert a == pytest.approx(b, abs=1e-4)


@pytest.mark.parametrize(
    "options",
    [{"scheme": "lax-wendroff", "entropy": True}, {"scheme": "tartar-shift"}, {"scheme": "lax"}],
)
def test_a_resumed_run_has_the_same_bits(options, tmp_path):
    law = jumps(50, (-1, 2), -0.5, 1, 0)
    whole = ef.solve(law, 0.5, save_every=0.25, **options)
    ef.solve(law, 0.25, save_every=0.25, checkpoint=tmp_path / "run.npz", **options)
    resumed = ef.solve(law, 0.5, save_every=0.25, resume=tmp_path / "run.npz", **options)
    assert (resumed.u == whole.u).all() and resumed.report.as_dict() == whole.report.as_dict()


TRIANGLES = ef.rectangle((3, 3), (0, 1), (0, 1), cells="triangle")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "beam-warming"}, "needs a linear flux, but f' ranges from -1 to 1"),
        ({"scheme": "upwind-q2-flux"}, "needs a monotone flux"),
        ({"scheme": "upwind-left"}, "needs f' >= 0"),
        ({"scheme": "migration"}, "away from zero"),
        ({"scheme": "godunov-q2", "dt": 0.1}, r"Take dt <= 0\.05"),
        ({"scheme": "godunov-q2", "dt": 0.01, "cfl": 0.1}, "not both"),
        ({"scheme": "godunov-q2", "cap": 3}, "pair"),
        ({"scheme": "godunov-q2", "sonic": True}, "sonic_guard"),
        ({"scheme": "godunov-q2", "order": 1}, "has order 2, not 1"),
        ({"scheme": "viscosity", "viscosity": lambda nu: nu / 2}, "must lie between"),
        ({"scheme": "viscosity", "viscosity": lambda a: a}, "may name any of"),
        ({"scheme": "lax-friedrichs-d", "d": 0.1}, "not monotone"),
        ({"scheme": "optimal", "stencil": (1.5, 1)}, "whole numbers"),
        ({"scheme": "rea", "limiter": "superbe"}, "Did you mean 'superbee'"),
        ({"scheme": "split", "base": "split"}, "cannot be the base"),
    ],
)
def test_refusals_give_the_reason(options, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(
            ef.ConservationLaw(
                ef.interval(20, (-1, 1)),
                burgers,
                lambda x: np.where(x < 0, -1, 1) * np.minimum(1, 3 * abs(x)),
            ),
            1,
            **options,
        )


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (ef.Transport(TRIANGLES, (1, 0), 0), "uniform Cartesian grid"),
        (ef.ConservationLaw(ring(5), lambda u, x: u * x, 0), "u alone"),
        (ef.Transport(ring(5), 1, 0, diffusion=1), "no diffusion"),
        (ef.Transport(ring(5), 1, 0, capacity=2), "no capacity"),
        (ef.Transport(ef.interval(5, (0, 1)), 1, 0, ef.Wall()), "not the Wall"),
    ],
)
def test_other_problems_are_refused_or_left_to_finite_volumes(law, message):
    with pytest.raises(ef.InputError, match=message):
        ef.solve(law, 1, scheme="lax-wendroff")
    assert not takes(law, "upwind", unsafe=True) and not takes(law, "lax")

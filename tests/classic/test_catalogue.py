"""Every scheme for one unknown is held to what the catalogue claims for it."""

import numpy as np
import pytest
import scheme_tables
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy import cos, exp, pi, sin
from reference_figures import burgers, cubic, smooth_burgers

import entroflux as ef
from entroflux._classic.limiters import LIMITERS


def rows(kind, claim=None):
    chosen = [row for row in ef.schemes(kind) if claim is None or claim in row.claims]
    return pytest.mark.parametrize("row", chosen, ids=lambda row: row.name)


def ring(n):
    return ef.interval(n, (0, 1), periodic=True)


def direction(row):
    return -1 if row.name == "upwind-right" else 1


def order(errors):
    return np.log2(errors[0] / errors[1])


def hardest_flux(row):
    """The least special flux on [-1, 1] that the scheme accepts."""
    if "linear flux" in row.stability:
        return lambda u: -u
    if any(words in row.stability for words in ("monotone", "f' >= 0", "f' <= 0", "min |f'|")):
        sign = 1 if row.name == "upwind-left" else -1
        return lambda u: sign * (cubic(u) + u)
    return cubic


@rows("Transport")
def test_order_on_smooth_data(row):
    c = direction(row)
    if row.order == 0:
        with pytest.raises(ef.InputError, match="unstable however small"):
            ef.solve(ef.Transport(ring(20), c, 0), 1, scheme=row.name)
        return

    def error(n):
        if row.name == "characteristics":  # exact at constant speed
            law = ef.Transport(ef.interval(n, (0, 1)), lambda x: x * (1 - x), 1)
            sol = ef.solve(law, 1, scheme=row.name, dt=10 / n)
            return sol.error(lambda x, t: exp(t) / (x + (1 - x) * exp(t)) ** 2)
        if "linear flux" in row.stability:
            law, exact = (
                ef.Transport(ring(n), c, lambda x: sin(2 * pi * x)),
                lambda x, t: sin(2 * pi * (x - t)),
            )
        else:
            exact = smooth_burgers(0.9 * c)
            law = ef.ConservationLaw(ring(n), burgers, exact)
        q = 2 if row.name == "migration" else 0.4
        return ef.solve(law, 0.2, scheme=row.name, dt=q / n).error(exact)

    # The third-order limiter loses less at the extrema than its claim allows for.
    assert -0.2 < order([error(160), error(320)]) - row.order < (0.7 if row.name == "dst3-limited" else 0.3)


@rows("ConservationLaw")
@settings(max_examples=8)
@given(seed=st.integers(0, 10**6), rough=st.booleans(), periodic=st.booleans())
def test_mass_bounds_and_variation_at_the_limit(row, seed, rough, periodic):
    if row.order == 0 or row.name == "characteristics":
        assert "tvd" not in row.claims
        return
    u0 = np.random.default_rng(seed).uniform(-1, 1, 40)
    u0 = np.round(2 * u0) / 2 if rough else u0
    u0[:2] = -1, 1
    ends = None if periodic else {"left": u0[0], "right": u0[-1]}
    law = ef.ConservationLaw(ef.interval(40, (0, 1), periodic=periodic), hardest_flux(row), u0, ends)
    cfl = row.cfl if row.cfl is not None and np.isfinite(row.cfl) else 5
    cfl, t = (cfl, 0.13) if "bounds" in row.claims else (0.5, 0.02)
    sol = ef.solve(law, t, scheme=row.name, cfl=cfl)

    def variation(u):
        return np.abs(np.diff(np.r_[u, u[0]] if periodic else np.r_[u0[0], u, u0[-1]])).sum()

    if "conservative" in row.claims:
        assert sol.integral() + sum(sol.report.boundary_flux.values()) == pytest.approx(u0.mean(), abs=1e-10)
    if "bounds" in row.claims:
        assert np.abs(sol.u).max() <= 1 + 1e-10
    if "tvd" in row.claims:
        one = ef.solve(law, ef.solve(law, t, scheme=row.name, cfl=cfl).report.dt, scheme=row.name, cfl=cfl)
        assert max(variation(one.u), variation(sol.u)) <= variation(u0) + 1e-9


@rows("ConservationLaw")
def test_entropy_solution_or_a_warning(row):
    if row.order == 0 or "linear flux" in row.stability or row.name == "characteristics":
        assert "entropy" not in row.claims or row.name == "characteristics"
        return
    flux, sols = hardest_flux(row), []
    for n in (100, 400) if "entropy" in row.claims else (20,):
        sols.append(
            ef.solve(ef.ConservationLaw(ef.interval(n, (-1, 1)), flux, np.sign), 0.2, scheme=row.name)
        )
    warned = any("not the entropy solution" in text for text in sols[0].report.warnings)
    assert warned != ("entropy" in row.claims)
    if not warned:
        assert order([sol.error(ef.exact.riemann(flux, -1, 1)) for sol in sols]) > 0.8  # over two doublings


@rows("Transport", "linear")
def test_linear_schemes_superpose_and_have_the_factor_of_their_step(row):
    from entroflux._classic.amplification import factor
    from entroflux._classic.catalogue import LAWS

    c, xi, nu = direction(row), 2 * pi * 3 / 16, 1.5 if row.name == "migration" else 0.3
    a, b = np.random.default_rng(1).normal(size=(2, 16))

    def step(u):
        return ef.solve(ef.Transport(ring(16), c, u), nu / 16, scheme=row.name, cfl=nu, unsafe=True).u

    assert step(a + 2 * b) == pytest.approx(step(a) + 2 * step(b), abs=1e-9)
    if any(row.name == mine.name for mine in LAWS):
        mode = exp(1j * xi * np.arange(16))
        assert step(mode.real) == pytest.approx((factor(row.name, xi, c * nu) * mode).real, abs=1e-12)


@rows("Transport")
def test_steps_beyond_the_limit_are_refused_and_unstable(row):
    if not row.cfl or np.isinf(row.cfl):
        assert row.cfl != 0 or row.order == 0
        return
    law = ef.Transport(ring(50), direction(row), np.random.default_rng(0).uniform(-1, 1, 50))
    with pytest.raises(ef.InputError):
        ef.solve(law, 1, scheme=row.name, cfl=1.05 * row.cfl)
    if "linear" in row.claims and row.name != "trapezoidal-upwind":  # which only loses its bounds
        sol = ef.solve(law, 6, scheme=row.name, cfl=1.2 * row.cfl, unsafe=True)
        assert np.abs(sol.u).max() > 100


@rows("Poisson")
def test_poisson_order_and_maximum_principle(row):
    ends = {"left": 1, "right": ef.Robin(1, 2 * np.e)}
    if row.name == "inflow-elliptic":  # u = 1 flows in: -u'' + u' + u = 0 with u - u' = 1 on the left
        problems = [ef.Poisson(ef.interval(n, (0, 1)), 0, 1, reaction=1, velocity=1) for n in (10, 20, 40)]
        u = [ef.solve(problem, scheme=row.name).at([0.5])[0] for problem in problems]
        assert order(np.abs(np.diff(u))) == pytest.approx(row.order, abs=0.1)
        return
    problems = [ef.Poisson(ef.interval(n, (0, 1)), lambda x: -exp(x), ends) for n in (10, 20)]
    centres = [problem.mesh.cell_centers for problem in problems]
    errors = [
        ef.solve(p, scheme=row.name).at(x) - exp(x[:, 0]) for p, x in zip(problems, centres, strict=True)
    ]
    assert order([np.abs(e).max() for e in errors]) == pytest.approx(row.order, abs=0.1)
    k = np.random.default_rng(0).uniform(0.5, 2, 10)
    u = ef.solve(ef.Poisson(ef.interval(10, (0, 1)), 0, {"left": 0, "right": 1}, k), scheme=row.name).u
    assert u == pytest.approx(np.r_[0, np.cumsum(1 / k)] / (1 / k).sum(), abs=1e-6)


@rows("Heat")
def test_heat_order_in_time_and_bounds(row):
    mesh = ef.interval(8, (0, 1))
    problem = ef.Heat(mesh, lambda x: sin(pi * x), source=lambda x, t: sin(pi * x) * cos(9 * t), boundary=0)
    u = [ef.solve(problem, 0.2, scheme=row.name, dt=dt).u for dt in (2e-3, 1e-3, 5e-4)]
    assert order(np.abs(np.diff(u, axis=0)).max(axis=1)) == pytest.approx(row.order, abs=0.15)
    if "bounds" in row.claims:
        spike = ef.Heat(mesh, np.eye(9)[4], boundary=0)
        frames = ef.solve(spike, 0.25, scheme=row.name, cfl=min(row.cfl, 4), save_every=1 / 16).frames
        assert frames.min() >= -1e-14 and frames.max() == 1


@rows("Wave")
def test_wave_order_and_energy(row):
    def exact(x, t):
        return sin(pi * x) * (cos(pi * t) + sin(pi * t))

    problems = [
        ef.Wave(ef.interval(n, (0, 1)), exact, lambda x: pi * sin(pi * x), boundary=0) for n in (160, 320)
    ]
    sols = [ef.solve(p, 0.7, scheme=row.name, dt=0.5 / p.mesh.n_cells) for p in problems]
    assert order([sol.error(exact, "max") for sol in sols]) == pytest.approx(row.order, abs=0.15)
    energy = sols[0].report.energy
    assert energy["initial"] == pytest.approx(pi**2 / 2, rel=0.03)
    assert (abs(energy["final"] - energy["initial"]) < 1e-9) == ("energy" in row.claims)


def test_each_name_stands_once_for_each_kind_of_problem():
    pairs = [(name, kind) for row in ef.schemes() for name in row.names for kind in row.problems]
    assert len(pairs) == len(set(pairs))


def test_rows_are_found_by_problem_and_alias():
    law = ef.Transport(ring(4), 1, 0)
    assert ef.schemes(law) == ef.schemes(ef.Transport) == ef.schemes("Transport")
    assert ef.schemes(law)["flux-splitting"].name == "engquist-osher"
    assert "jacobi" in ef.schemes() and "jacobi" not in ef.schemes(law)
    assert len(str(ef.schemes()).splitlines()) == len(ef.schemes()) + 1
    with pytest.raises(ef.InputError, match="Did you mean 'Heat'"):
        ef.schemes("heat")


def test_the_manual_lists_the_catalogue():
    text = scheme_tables.PAGE.read_text(encoding="utf-8")
    assert text == scheme_tables.page(), "run python tests/scheme_tables.py"
    assert all(f"`{row.name}`" in text for row in ef.schemes())


@pytest.mark.parametrize("limiter", LIMITERS)
def test_each_limiter_is_in_the_manual_and_keeps_its_claims(limiter):
    assert f'`"{limiter}"`' in scheme_tables.PAGE.read_text(encoding="utf-8"), "list it under Options"
    row = ef.schemes()[limiter if limiter in ef.schemes() else "flux-limited"]
    u0 = np.random.default_rng(0).uniform(-1, 1, 40)
    u = ef.solve(ef.Transport(ring(40), 1, u0), 0.02, scheme="flux-limited", limiter=limiter, cfl=0.8).u
    assert u.sum() == pytest.approx(u0.sum())
    if "tvd" in row.claims:
        assert np.abs(u - np.roll(u, 1)).sum() <= np.abs(u0 - np.roll(u0, 1)).sum()
        assert u0.min() <= u.min() and u.max() <= u0.max()

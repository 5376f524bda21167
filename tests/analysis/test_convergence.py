import json

import numpy as np
import pytest

import entroflux as ef
from entroflux.analysis import convergence


def wave(x, t):
    return np.sin(2 * np.pi * (x - t))


def advection(n):
    return ef.Transport(ef.interval(n, (0, 1), periodic=True), 1, wave)


def cooling(x, t):
    return np.exp(-(np.pi**2) * t) * np.sin(np.pi * x)


def rod(n):
    return ef.Heat(ef.interval(n, (0, 1)), cooling, boundary=0)


def test_table_of_lax_wendroff(tmp_path):
    study = convergence(
        advection, [100, 200, 400], 1, exact=wave, scheme="lax-wendroff", dt=lambda h: 0.8 * h
    )
    assert study.errors[1] == pytest.approx(2.37e-4, rel=0.01)
    assert study.orders == pytest.approx([2, 2], abs=0.01)
    assert str(study).splitlines()[3].split() == ["200", "250", "0.005", f"{study.errors[1]:.3e}", "2.00"]
    assert json.loads(json.dumps(study.as_dict()))["order"] == [None, *study.orders]
    assert study.in_norm("max").errors == pytest.approx(study.errors * np.pi / 2, rel=0.01)
    ax = study.plot(tmp_path / "study.png", label="mine")
    assert ax.get_xscale() == ax.get_yscale() == "log"
    assert ax.lines[0].get_xydata() == pytest.approx(np.column_stack([study.sizes, study.errors]))
    assert (tmp_path / "study.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("scheme", "order"), [("upwind", 1), ("lax-wendroff", 2), ("dst3", 3)])
def test_the_finest_run_gives_unbiased_orders(scheme, order):
    study = convergence(advection(80), t_end=0.25, scheme=scheme, cfl=0.8)
    assert study.sizes == pytest.approx([1 / 80, 1 / 160, 1 / 320])
    assert study.orders == pytest.approx([order] * 2, abs=0.04)


def test_the_finest_run_in_2d_on_meshes_that_do_not_nest():
    def oblique(n):
        return ef.Transport(
            ef.rectangle((n, n), (0, 1), (0, 1), periodic=True), (1, 0.5), lambda x, y: wave(x, -y)
        )

    study = convergence(oblique, [20, 33, 128], 0.5, scheme="lax-wendroff-2d", dt=lambda h: h / 4)
    assert study.order == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(("scheme", "order"), [("implicit-euler", 1), ("crank-nicolson", 2)])
def test_refining_in_time(scheme, order):
    study = convergence(rod(20), t_end=0.1, dt=[0.005, 0.0025, 0.001], scheme=scheme)
    assert study.parameter == "dt"
    assert study.order == pytest.approx(order, abs=0.03)


@pytest.mark.parametrize("exact", [None, ef.exact.laplace_series(lambda x: np.sin(np.pi * x))])
def test_steady_elements(exact):
    mesh = ef.rectangle((8, 8), (0, 1), (0, 1), cells="triangle")
    plate = ef.Poisson(mesh, boundary=lambda x, y: np.sin(np.pi * x) * (y == 0))
    assert convergence(plate, exact=exact, norm="L2").order == pytest.approx(2, abs=0.05)


def test_default_method_on_a_shock():
    flux = ef.fluxes.burgers()
    exact = ef.exact.riemann(flux, 1, 0)
    law = ef.ConservationLaw(ef.interval(40, (-1, 1)), flux, exact)
    assert convergence(law, 3, 1, exact=exact).order == pytest.approx(1, abs=0.1)


def test_no_order_is_claimed_for_zero_errors():
    study = convergence(ef.Transport(ef.interval(8, (0, 1)), 1, 0), 3, 1, scheme="lax-wendroff")
    assert study.as_dict()["order"] == [None, None]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: convergence(advection, [10, 20], 1), "3 runs or more"),
        (lambda: convergence(advection, [40, 20, 10], 1), "h must fall"),
        (lambda: convergence(advection, [10, 20, 40], 1, dt=[0.1]), "one for each"),
        (lambda: convergence(advection, t_end=1), "list of its arguments"),
        (lambda: convergence(advection(10), [10, 20], 1), "number of meshes"),
        (lambda: convergence(advection(10), 100, 1), "Take fewer"),
        (lambda: convergence(advection(10), t_end=1, norm="H1"), "Unknown norm"),
        (lambda: convergence(lambda n: n, [1, 2, 3], 1), "must return a problem"),
        (lambda: convergence(ef.Transport(ef.interval(5, (0, 1)), 1, np.arange(5)), t_end=1), "finer mesh"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ef.InputError, match=message):
        call()


def test_a_cable_is_carried_to_finer_meshes():
    def cable(n):
        return ef.Cable(10, EA=1e4, mass=1, pretension=100, cells=n, initial_rate=np.sin)

    assert convergence(cable(20), 3, 0.1).errors == pytest.approx(
        convergence(cable, [20, 40, 80], 0.1).errors
    )


def test_meshes_of_a_curved_part_that_do_not_cover_each_other():
    from scipy.spatial import Delaunay

    def disc(rings):
        points = [0j] + [
            k / rings * np.exp(2j * np.pi * j / (6 * k + 1))
            for k in range(1, rings + 1)
            for j in range(6 * k + 1)
        ]
        points = np.column_stack([np.real(points), np.imag(points)])
        mesh = ef.Mesh(points, {"triangle": Delaunay(points).simplices})
        return ef.Poisson(mesh, source=lambda x, y: 16 * (x**2 + y**2), boundary=0)

    known = ef.analysis.convergence(disc, [6, 12], exact=lambda x, y: 1 - (x**2 + y**2) ** 2, norm="max")
    study = ef.analysis.convergence(disc, [6, 12, 96], norm="max")
    assert study.errors == pytest.approx(known.errors, abs=3 / 96**2)  # the finest run's own error


def test_round_off_in_the_meshes_leaves_a_study_in_time():
    def rod(length):
        return ef.Heat(ef.interval(8, (0, length)), lambda x: x * (1 - x), boundary=0)

    options = {"t_end": 0.1, "dt": [0.02, 0.01, 0.005], "exact": 0}
    plain = ef.analysis.convergence(rod, [1, 1, 1], **options)
    perturbed = ef.analysis.convergence(rod, [1 + 1e-13, 1, 1 - 1e-13], **options)
    assert plain.parameter == perturbed.parameter == "dt"
    assert perturbed.errors == pytest.approx(plain.errors, rel=1e-9)

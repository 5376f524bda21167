"""Published and reference figures for the classical schemes, each with the run that gives ours.

The tests compare the two. `python tests/reference_figures.py` writes them into docs/verification.md.
"""

import functools
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy import cos, exp, pi, sin

import entroflux as ef

PAGE = Path(__file__).parents[1] / "docs" / "verification.md"
MARK = "<!-- Everything below is written by tests/reference_figures.py. -->\n"
TABLES = []


@dataclass
class Row:
    """`reference` as it is printed, with commas between figures. `ours` is within 2% or its last digit."""

    label: str
    reference: str
    ours: object
    within: float | None = None  # an absolute tolerance instead
    reproduces: bool = True

    def __post_init__(self):
        self.ours = np.atleast_1d(self.ours).astype(float)
        self.printed = self.reference.split(", ")

    def agrees(self):
        theirs = np.array(self.printed, float)
        rounding = [
            0.5 * 10.0 ** -len(p.split(".")[1]) if "." in p and "e" not in p else 1e-12 for p in self.printed
        ]
        allowed = np.maximum(0.02 * np.abs(theirs), rounding) if self.within is None else self.within
        return theirs.shape == self.ours.shape and bool((np.abs(self.ours - theirs) <= allowed).all())

    def text(self):
        def like(printed, value):
            digits = len(printed.split("e")[0].partition(".")[2])
            if "e" in printed:
                return f"{value:.{digits}e}".replace("e-0", "e-")
            return f"{value:.{digits}f}" if digits else f"{round(value, 9) + 0:.4g}"

        ours = ", ".join(map(like, self.printed, self.ours))
        return f"| {self.label} | {self.reference} | {ours} | {'yes' if self.agrees() else '**no**'} |"


def table(rows):
    """Register a generator of rows. Its docstring holds the heading and the method."""
    TABLES.append(functools.cache(functools.wraps(rows)(lambda: list(rows()))))
    return TABLES[-1]


def section(rows):
    title, _, method = rows.__doc__.partition("\n\n")
    method = "\n".join(line.strip() for line in method.strip().splitlines())
    head = "| Run | Reference | entroflux | Agrees |\n|---|---|---|---|"
    return "\n".join([f"## {title.rstrip('.')}\n", method, "", head, *(row.text() for row in rows()), ""])


def burgers(u):
    return u**2 / 2


def cubic(u):
    return u * (u**2 - 1) / 2


def between_nodes(h, flux, initial, left, right):
    """A law on (0, 1) whose cells are centred on the inner nodes i h. The end nodes hold the data."""
    mesh = ef.interval(round(1 / h) - 1, (h / 2, 1 - h / 2))
    return ef.ConservationLaw(mesh, flux, initial, {"left": left, "right": right})


def jumps(n, bounds, *states):
    """Burgers' equation from two or three states, with jumps at 0 and 1."""
    return ef.ConservationLaw(
        ef.interval(n, bounds), burgers, lambda x: np.take(states, np.digitize(x, (0, 1)), mode="clip")
    )


def plain(scheme):
    """The options that give a quasi-second-order scheme as it was published."""
    options = {"cap": False, "sonic_guard": False} if "-q2" in scheme or "boris" in scheme else {}
    return {"scheme": scheme, **options}


def ramp(h, q, **options):
    law = between_nodes(h, burgers, lambda x: np.where(x < 0.4 + 1e-9, x / 0.4, 0), 0, 0)
    sol = ef.solve(law, 1.0, dt=q * h, save_every=0.5, **options)
    return [figure for u in sol.frames[1:] for figure in (u.max(), sol.points[u.argmax(), 0])]


@table
def printed_ramp():
    """Le Roux's table.

    The only published figures (Le Roux 1979, III.6). Burgers' equation, u0 = x/0.4 on (0, 0.4] and 0
    beyond, zero boundary data. The mesh is not stated; h = 0.05 with point values is the one that gives
    the first row. Each row holds the maximum and its position at t = 0.5, then at t = 1; q = dt/h.
    A row agrees if all four are within 0.0005. The maxima of the second and third rows are within 0.006,
    but one position in each differs. The last row does not reproduce with either quasi-second-order
    scheme: our maxima are higher, and nearer the exact 0.667 and 0.535.
    """
    for label, printed, q, options in [
        ("`godunov`, q = 1", "0.600, 0.55, 0.491, 0.70", 1, {"scheme": "godunov"}),
        ("`lax`, q = 1", "0.503, 0.50, 0.375, 0.70", 1, {"scheme": "lax"}),
        (
            "`boris-book-hain`, theta = 1, q = 1/2",
            "0.652, 0.60, 0.546, 0.75",
            0.5,
            {"scheme": "boris-book-hain", "theta": 1},
        ),
        ("`upwind-q2-slope`, q = 1/2", "0.612, 0.60, 0.514, 0.75", 0.5, plain("upwind-q2-slope")),
    ]:
        yield Row(label, printed, ramp(0.05, q, **options), 0.0005, options["scheme"] == "godunov")


@table
def computed_ramp():
    """The same ramp, against the formulas.

    As above, and within 0.0001.
    """
    for scheme, h, q, figures, more in [
        ("godunov", 0.05, 1, "0.5999, 0.55, 0.4907, 0.70", {}),
        ("lax", 0.05, 1, "0.4980, 0.50, 0.3756, 0.60", {}),
        ("boris-book-hain", 0.05, 0.5, "0.6483, 0.55, 0.5425, 0.75", {"theta": 1}),
        ("upwind-q2-slope", 0.05, 0.5, "0.6544, 0.60, 0.5391, 0.75", {}),
        ("upwind-q2-flux", 0.05, 0.5, "0.6472, 0.55, 0.5330, 0.75", {}),
        ("godunov-q2", 0.05, 0.5, "0.6501, 0.55, 0.5368, 0.75", {}),
        ("trapezoidal-upwind", 0.05, 2, "0.5867, 0.55, 0.4746, 0.65", {}),
        ("trapezoidal-upwind", 0.025, 2, "0.6133, 0.55, 0.5008, 0.70", {}),
    ]:
        yield Row(f"`{scheme}`, h = {h}, q = {q}", figures, ramp(h, q, **plain(scheme), **more), 0.0001)


@table
def entropy_selection():
    """Which weak solution.

    u0 = sign(x) on (-1, 1), q = 1/4, t = 1/2; L1 errors at h = 1/50, 1/200 and 1/800. The cubic flux is
    u (u² - 1)/2. An error that does not fall is a jump that should have opened. The cap and the sonic
    guard are off unless they are named. The rows of 0.19 are held to 0.01.
    """
    guard, half = {"sonic_guard": True}, {"theta": 0.5}
    for flux, scheme, more, figures in [
        (burgers, "godunov", {}, "0.0559, 0.0209, 0.0072"),
        (burgers, "chord-viscosity", {}, "0.0507, 0.0190, 0.0066"),
        (burgers, "lax", {}, "0.1986, 0.0740, 0.0252"),
        (burgers, "murman-roe", {}, "0.50, 0.50, 0.50"),
        (burgers, "lax-wendroff", {}, "0.50, 0.50, 0.50"),
        (burgers, "lax-wendroff-two-step", {}, "0.0165, 0.0042, 0.0010"),
        (burgers, "boris-book-hain", half, "0.1511, 0.0631, 0.0226"),
        (burgers, "boris-book-hain", {"theta": 1}, "0.50, 0.50, 0.50"),
        (burgers, "godunov-q2", {"cap": (2, 1 / 6)}, "0.340, 0.335, 0.333"),
        (burgers, "godunov-q2", {"cap": (1, 0.5)}, "0.340, 0.242, 0.0945"),
        (burgers, "godunov-q2", {"cap": (1, 0.75)}, "0.181, 0.0442, 0.0154"),
        (burgers, "godunov-q2", guard, "0.0155, 0.0039, 0.0010"),
        (burgers, "tartar-shift", {"shift": 1}, "0.0136, 0.0034, 0.00085"),
        (cubic, "godunov", {}, "0.0256, 0.0078, 0.0027"),
        (cubic, "chord-viscosity", {}, "0.0337, 0.0077, 0.0032"),
        (cubic, "lax", {}, "0.2269, 0.0854, 0.0314"),
        (cubic, "murman-roe", {}, "0.19, 0.19, 0.19"),
        (cubic, "lax-wendroff", {}, "0.19, 0.19, 0.19"),
        (cubic, "lax-wendroff-two-step", {}, "0.19, 0.19, 0.19"),
        (cubic, "boris-book-hain", half, "0.0582, 0.0317, 0.0140"),
        (cubic, "boris-book-hain", {"theta": 1}, "0.19, 0.19, 0.19"),
        (cubic, "godunov-q2", {}, "0.1065, 0.0334, 0.0087"),
        (cubic, "godunov-q2", guard, "0.0121, 0.0045, 0.0006"),
    ]:
        exact, errors = ef.exact.riemann(flux, -1, 1), []
        for n in (50, 200, 800):
            law = ef.ConservationLaw(ef.interval(2 * n, (-1, 1)), flux, np.sign)
            errors.append(ef.solve(law, 0.5, dt=0.25 / n, **plain(scheme) | more).error(exact))
        options = "".join(f", {k} = {f'({v[0]}, {v[1]:.3g})' if k == 'cap' else v}" for k, v in more.items())
        yield Row(
            f"{'Burgers' if flux is burgers else 'cubic'}, `{scheme}`{options}",
            figures,
            errors,
            0.01 if figures.startswith("0.19,") else None,
        )


@table
def shock_and_fan():
    """A shock and a perturbed fan.

    Burgers' equation, h = 0.05, L1 errors at t = 1. The shock is 1 | 0 from cell averages, with q = 1/4.
    The fan starts from the nodal values 0, 0, 0.75, 1, 1, ... (Le Roux 1979, III.6 and VI.5).
    """

    def shock(x, t):
        return np.clip(0.5 - (x - t / 2) / 0.05, 0, 1)

    law = ef.ConservationLaw(ef.interval(81, (-2.025, 2.025)), burgers, shock)
    for scheme, figure in [
        ("lax", "0.1946"),
        ("lax-wendroff", "0.0530"),
        ("godunov", "0.0122"),
        ("godunov-q2", "0.0019"),
    ]:
        sol = ef.solve(law, 1, dt=0.0125, **plain(scheme))
        yield Row(f"shock, `{scheme}`", figure, sol.error(shock))
        if scheme == "lax-wendroff":
            yield Row("shock, `lax-wendroff`: maximum", "1.2036", sol.u.max(), 0.0001)
    law = between_nodes(0.05, burgers, np.r_[0, 0.75, np.ones(17)], 0, 1)
    for scheme, q, figure in [
        ("lax", 1, "0.0461"),
        ("godunov", 1, "0.0331"),
        ("upwind-q2-slope", 0.5, "0.0137"),
        ("upwind-q2-flux", 0.5, "0.0126"),
        ("godunov-q2", 0.5, "0.0134"),
        ("trapezoidal-upwind", 2, "0.0418"),
    ]:
        sol = ef.solve(law, 1, dt=0.05 * q, **plain(scheme))
        yield Row(f"fan, `{scheme}`, q = {q}", figure, sol.error(lambda x: np.clip(x - 0.0875, 0, 1)))


@table
def boundary_data():
    """Boundary data.

    On (0, 1), from a constant u0 with the data a on the left and b on the right; q = 1/2, t = 1/2; L1
    errors at h = 0.01 and 0.0025 (Le Roux 1979, IV.1). The outflow layer is Burgers' equation from 1 | 0
    with a = 1, b = 0, h = 0.02 and q = 0.1, whose solution is 1 after t = 1 (V.4).
    """
    for name, flux, (u0, a, b), scheme, exact, figures in [
        ("f = u", lambda u: u, (0, -1, 1), "godunov", lambda x: -1.0 * (x < 0.5 - 1e-9), "0.0406, 0.0200"),
        ("f = -u", lambda u: -u, (0, -1, 1), "godunov", lambda x: x > 0.5 + 1e-9, "0.0406, 0.0200"),
        (
            "Burgers",
            burgers,
            (0, 1, -1),
            "godunov",
            lambda x: 1.0 * (x < 0.25 - 1e-9) - (x > 0.75 + 1e-9),
            "0.0210, 0.0053",
        ),
        ("Burgers", burgers, (0, -1, 1), "godunov", 0, "0, 0"),
        ("Burgers", burgers, (0, -1, 1), "lax", 0, "0.0636, 0.0225"),
        ("Burgers", burgers, (1, -1, 1), "godunov", lambda x: np.minimum(2 * x, 1), "0.0134, 0.0047"),
    ]:
        runs = [
            ef.solve(between_nodes(h, flux, u0, a, b), 0.5, scheme=scheme, dt=h / 2) for h in (0.01, 0.0025)
        ]
        yield Row(
            f"{name}; u0, a, b = {u0}, {a}, {b}; `{scheme}`", figures, [sol.error(exact) for sol in runs]
        )
    law = between_nodes(0.02, burgers, lambda x: np.clip(25.5 - 50 * x, 0, 1), 1, 0)
    layer = functools.partial(ef.solve, law, dt=0.002)
    yield Row(
        "layer, `godunov`: deviation at t = 1.2", "2.6e-5", layer(1.2, scheme="godunov").error(1, "max")
    )
    yield Row(
        "layer, `lax`: u(0.5), u(0.9) at t = 2", "0.985, 0.456", layer(2, scheme="lax").at([0.5, 0.9]), 0.001
    )
    yield Row(
        "layer, `lax-wendroff`: maximum at t = 2", "1.368", layer(2, scheme="lax-wendroff").u.max(), 0.001
    )


@table
def two_dimensions():
    """Laws in two dimensions.

    The oblique wave is u0 = sin 2 pi (x + y) with f = (u, u), periodic, q = 1/4, t = 1/8; L1 errors on 64,
    128 and 256 cells a side. The triangle x, y > 0, x + y < 1 has f = (u²/2, -u²/2), u0 = 0, and the data
    1 on x = 0, 0 on y = 0 and 1/2 on the hypotenuse; q = 1/2, t = 1/2; L1 errors at h = 1/20 to 1/160
    (Le Roux 1979, VI.5). It is run on a square, whose cells beyond the hypotenuse are reset after each step.
    """

    def wave(x, y, t):
        return sin(2 * pi * (x + y - 2 * t))

    for scheme, figures in [
        ("upwind-nd", "0.02407, 0.01215, 0.00611"),
        ("upwind-q2-nd", "0.01257, 0.00619, 0.00308"),
    ]:
        errors = []
        for n in (64, 128, 256):
            law = ef.Transport(ef.rectangle((n, n), (0, 1), (0, 1), periodic=True), (1, 1), wave)
            errors.append(ef.solve(law, 0.125, scheme=scheme, dt=0.25 / n).error(wave))
        yield Row(f"oblique wave, `{scheme}`", figures, errors)
    errors = []
    for n in (20, 40, 80, 160):
        side = (0.5 / n, 1 - 0.5 / n)
        mesh = ef.rectangle((n - 1, n - 1), side, side)
        x, y = mesh.cell_centers.T
        inside, u = x + y < 1 - 1e-9, 0
        for _ in range(n):
            law = ef.ConservationLaw(
                mesh, lambda u: (u**2 / 2, -(u**2) / 2), np.where(inside, u, 0.5), {"left": 1, "bottom": 0}
            )
            u = ef.solve(law, 0.5 / n, scheme="upwind-nd", dt=0.5 / n).u
        errors.append(np.abs(u - np.clip(0.5 - n * (x - 0.25), 0, 1))[inside].sum() / n**2)
    yield Row("triangle, `upwind-nd`", "0.0494, 0.0354, 0.0247, 0.0172", errors)


def smooth_burgers(mean):
    """The solution from mean + 0.3 sin(2 pi x), before it breaks."""

    def exact(x, t):
        u = mean
        for _ in range(40):
            u = mean + 0.3 * sin(2 * pi * (x - u * t))
        return u

    return exact


@table
def smooth_data():
    """Smooth data.

    Burgers' equation, h = 1/400, L1 error at t = 0.2. Periodic: u0 = 0.6 + 0.3 sin 2 pi x and q = 1/2.
    Inflow: u0 = 1.5 + 0.3 sin 2 pi x, with the exact values at x = 0.
    """
    exact = smooth_burgers(0.6)
    law = ef.ConservationLaw(ef.interval(400, (0, 1), periodic=True), burgers, exact)
    for scheme, more, figure in [
        ("lax", {}, "3.57e-3"),
        ("godunov", {}, "8.54e-4"),
        ("chord-viscosity", {}, "8.56e-4"),
        ("lax-wendroff", {}, "7.43e-6"),
        ("lax-wendroff-two-step", {}, "6.48e-6"),
        ("upwind-q2-slope", {}, "1.29e-5"),
        ("upwind-q2-flux", {}, "1.34e-5"),
        ("godunov-q2", {}, "1.36e-5"),
        ("boris-book-hain", {"theta": 1}, "1.31e-5"),
        ("boris-book-hain", {"theta": 0.5}, "1.40e-5"),
    ]:
        label = f"periodic, `{scheme}`" + "".join(f", {k} = {v}" for k, v in more.items())
        yield Row(label, figure, ef.solve(law, 0.2, scheme=scheme, dt=1 / 800, **more).error(exact))
    fast = smooth_burgers(1.5)
    nodes = ef.interval(400, (1 / 800, 801 / 800))
    for scheme, q, figure in [
        ("trapezoidal-upwind", 1, "2.65e-3"),
        ("box", 1, "1.93e-5"),
        ("migration", 1, "1.68e-3"),
        ("migration", 4, "1.33e-2"),
    ]:
        # A first-order scheme puts the datum on the outer node; the others take it on the face.
        inlet = fast if scheme == "box" else lambda t: fast(0, t)
        law = ef.ConservationLaw(nodes, burgers, fast, {"left": inlet})
        yield Row(
            f"inflow, `{scheme}`, q = {q}", figure, ef.solve(law, 0.2, scheme=scheme, dt=q / 400).error(fast)
        )


@table
def riemann_problems():
    """Burgers' equation from two and three states.

    The cases of Benyoub (2016), with jumps at 0 and 1, open ends and `cfl=0.5`; L1 errors. Two states: 600
    cells on (-3, 3), t = 1, for `godunov`, `lax-friedrichs` and `murman-roe` in turn. The ramp
    clip(1 - x, 0, 1) has the same mesh.
    """
    for states, figures in [
        ((1, 2), "0.0352, 0.0908, 0.0352"),
        ((2, 1), "0.0128, 0.0472, 0.0128"),
        ((-1, 1), "0.0348, 0.0844, 1.00"),
        ((1, -1), "0, 0.0262, 0"),
        ((0, -2), "0.0095, 0.0512, 0.0095"),
    ]:
        law, exact = jumps(600, (-3, 3), *states), ef.exact.riemann(burgers, *states)
        errors = [
            ef.solve(law, 1, scheme=s, cfl=0.5).error(exact)
            for s in ("godunov", "lax-friedrichs", "murman-roe")
        ]
        yield Row(f"{states}", figures, errors)
    law = ef.ConservationLaw(ef.interval(600, (-3, 3)), burgers, lambda x: np.clip(1 - x, 0, 1))
    sol = ef.solve(law, 2, scheme="godunov", cfl=0.5, save_every=0.5)
    errors = [sol.error(lambda x: np.clip(2 - 2 * x, 0, 1), t=0.5), sol.error(lambda x: x < 1.5)]
    yield Row("ramp, `godunov`, t = 0.5, 2", "0.0034, 0.0047", errors)
    wide, five = (4000, (-7, 13)), (0.5, 1, 3, 4, 5)
    for states, mesh, scheme, times, figures in [
        ((-1, 0, 2), wide, "godunov", (0.5, 3, 5), "0.0308, 0.0439, 0.0478"),
        ((2, 0, -1), wide, "godunov", (0.5, 3, 5), "0.0076, 0.0050, 0.0050"),
        ((-1, 1, 0), wide, "godunov", (0.5, 3, 5), "0.0198, 0.0257, 0.0258"),
        ((1, -1, 0), wide, "godunov", (0.5, 3, 5), "0.0087, 0.0054, 0.0024"),
        ((0, 1, -1), (600, (-1, 5)), "godunov", five, "0.0146, 0.0174, 0.0073, 0.0047, 0.0047"),
        ((0, 1, -1), (1200, (-1, 5)), "godunov", five, "0.0087, 0.0102, 0.0054, 0.0024, 0.0024"),
        ((0, 1, -1), (600, (-1, 5)), "lax-friedrichs", five, "0.0739, 0.0767, 0.0589, 0.0320, 0.0254"),
        ((1, 0, -1), (300, (-1, 2)), "godunov", (0.5, 1, 2), "0.0095, 0.0047, 0.0000"),
        ((1, 0, -1), (300, (-1, 2)), "lax-friedrichs", (0.5, 1, 2), "0.0535, 0.0410, 0.0262"),
    ]:
        sol = ef.solve(jumps(*mesh, *states), times[-1], scheme=scheme, cfl=0.5, save_every=0.5)
        errors = [sol.error(ef.exact.riemann_three_state(*states), t=t) for t in times]
        yield Row(
            f"{states}, `{scheme}`, {mesh[0]} cells on {mesh[1]}, t = {str(times)[1:-1]}", figures, errors
        )


@table
def transport_1d():
    """Transport in one dimension.

    Speed 1, periodic on (0, 1), 200 cells, `cfl=0.8`, t = 1. For sin 2 pi x, the L1 error and the order
    from 200 to 400 cells; for the indicator of (1/4, 3/4), the L1 error, the maximum and the total
    variation. The last row is the continuity equation with v = x (1 - x), u0 = 1 and dt = h, on 400 and
    800 cells.
    """

    def run(scheme, initial, n=200):
        sol = ef.solve(
            ef.Transport(ef.interval(n, (0, 1), periodic=True), 1, initial), 1, scheme=scheme, cfl=0.8
        )
        return sol.error(initial), sol.u.max(), sol.report.total_variation["final"]

    for scheme, figures in [
        ("upwind", "1.24e-2, 0.99, 0.0504, 1.0000, 2.000"),
        ("lax-wendroff", "2.37e-4, 2.00, 0.0347, 1.1945, 3.215"),
        ("beam-warming", "1.58e-4, 2.00, 0.0405, 1.2529, 4.782"),
        ("fromm", "3.95e-5, 2.00, 0.0175, 1.0814, 2.465"),
        ("dst3", "2.23e-6, 3.00, 0.0164, 1.0623, 2.481"),
        ("minmod", "5.03e-4, 1.90, 0.0228, 1.0000, 2.000"),
        ("superbee", "3.96e-4, 1.99, 0.0086, 1.0000, 2.000"),
        ("mc", "1.17e-4, 2.10, 0.0139, 1.0000, 2.000"),
        ("dst3-limited", "1.50e-5, 2.53, 0.0129, 1.0000, 2.000"),
    ]:
        coarse, fine = (run(scheme, lambda x: sin(2 * pi * x), n)[0] for n in (200, 400))
        yield Row(
            f"`{scheme}`",
            figures,
            [coarse, np.log2(coarse / fine), *run(scheme, lambda x: abs(x - 0.5) < 0.25)],
        )
    errors = []
    for n in (400, 800):
        sol = ef.solve(
            ef.Transport(ef.interval(n, (0, 1)), lambda x: x * (1 - x), 1), 1, scheme="upwind", dt=1 / n
        )
        errors.append(sol.error(lambda x, t: exp(t) / (x + (1 - x) * exp(t)) ** 2))
    yield Row("`upwind`, continuity equation", "8.7e-4, 4.3e-4", errors)


@table
def transport_2d():
    """Transport in two dimensions.

    u0 = sin 2 pi (x + y), periodic, velocity (1/4, 1/8), dt = h = 1/64; L2 error at t = 1.
    """

    def exact(x, y, t):
        return sin(2 * pi * (x + y - 0.375 * t))

    law = ef.Transport(ef.rectangle((64, 64), (0, 1), (0, 1), periodic=True), (0.25, 0.125), exact)
    for scheme, figure in [
        ("dcu", "4.93e-2"),
        ("split-upwind", "6.19e-2"),
        ("lax-wendroff-2d", "2.30e-3"),
        ("split-lax-wendroff", "2.55e-3"),
    ]:
        yield Row(f"`{scheme}`", figure, ef.solve(law, 1, scheme=scheme, dt=1 / 64).error(exact, "L2"))


def line(n):
    return ef.interval(n, (0, 1))


def square(n):
    return ef.rectangle((n, n), (0, 1), (0, 1))


@table
def poisson():
    """Poisson's equation.

    On (0, 1) or the unit square; maximum errors at h = 1/20 and 1/40. The sweeps are those that come within
    1e-6 of the discrete solution at h = 1/20. The plate has u = x (1 - x) on y = 0 and 0 on the other sides.
    """

    def errors(problem, scheme, exact):
        return [ef.solve(problem(n), scheme=scheme).error(exact, "max") for n in (20, 40)]

    def string(n):
        return ef.Poisson(line(n), lambda x: pi**2 * sin(pi * x), 0)

    def membrane(n):
        return ef.Poisson(square(n), lambda x, y: 2 * pi**2 * sin(pi * x) * sin(pi * y), 0)

    def cooled(n):
        return ef.Poisson(
            line(n), lambda x: -exp(x), {"left": ef.Neumann(-1), "right": ef.Robin(1, 2 * np.e)}
        )

    def plate(n):
        return ef.Poisson(square(n), 0, lambda x, y: x * (1 - x) * (y < 1e-9))

    def series(x, y):
        k = pi * np.arange(1, 2000, 2)[:, None]
        return (8 / k**3 * sin(k * x) * (exp(-k * y) - exp(k * (y - 2))) / (1 - exp(-2 * k))).sum(axis=0)

    yield Row("`fd-1d`, u = sin pi x", "2.059e-3, 5.142e-4", errors(string, "fd-1d", lambda x: sin(pi * x)))
    yield Row(
        "`fd-1d`, u = x (1 - x)/2",
        "0, 0",
        errors(lambda n: ef.Poisson(line(n), 1, 0), "fd-1d", lambda x: x * (1 - x) / 2),
    )
    yield Row("`bc-neumann-fourier`, u = exp x", "0.1182, 0.0590", errors(cooled, "bc-neumann-fourier", exp))
    yield Row("`fd-1d`, the same Neumann and Robin ends", "3.58e-4, 8.95e-5", errors(cooled, "fd-1d", exp))
    yield Row(
        "`fd-5point`, u = sin pi x sin pi y",
        "2.059e-3, 5.142e-4",
        errors(membrane, "fd-5point", lambda x, y: sin(pi * x) * sin(pi * y)),
    )
    for scheme, figure in [("jacobi", "1116"), ("gauss-seidel", "559")]:
        sweeps = ef.solve(membrane(20), scheme=scheme, tolerance=1e-6).report.sweeps
        yield Row(f"`{scheme}`, sweeps for the same", figure, sweeps, 1)
    yield Row("`fd-5point`, plate", "1.61e-4, 4.04e-5", errors(plate, "fd-5point", series))


@table
def heat_and_waves():
    """Heat and waves.

    Zero boundary values; maximum errors. Heat: u0 = sin pi x, h = 1/20, t = 0.1. String: u0 = sin pi x at
    rest, h = 1/40, dt = h/2, t = 0.75. Membrane: u0 = sin pi x sin pi y at rest, h = 1/20, dt = h/2, t = 0.5.
    """

    def cooling(x, t):
        return exp(-(pi**2) * t) * sin(pi * x)

    def string(x, t):
        return cos(pi * t) * sin(pi * x)

    def membrane(x, y, t):
        return cos(2**0.5 * pi * t) * sin(pi * x) * sin(pi * y)

    problem = ef.Heat(line(20), cooling, boundary=0)
    for scheme, dt, figure in [
        ("explicit-euler", 0.001, "1.063e-3"),
        ("implicit-euler", 0.005, "9.63e-3"),
        ("crank-nicolson", 0.005, "6.82e-4"),
    ]:
        yield Row(
            f"heat, `{scheme}`, dt = {dt}",
            figure,
            ef.solve(problem, 0.1, scheme=scheme, dt=dt).error(cooling, "max"),
        )
    sol = ef.solve(
        ef.Heat(line(200), lambda x: x * (1 - x), boundary=0), 0.1, scheme="crank-nicolson", dt=1e-4
    )
    yield Row(
        "heat from x (1 - x), `crank-nicolson`, h = 1/200, dt = 1e-4: u(1/2)",
        "0.0961619",
        sol.at([0.5]),
        2e-6,
    )
    for mesh, exact, t, options, figure in [
        (line(40), string, 0.75, {"scheme": "leapfrog"}, "3.21e-4"),
        (line(40), string, 0.75, {"scheme": "wave-theta", "theta": 0.5}, "6.37e-4"),
        (line(40), string, 0.75, {"scheme": "wave-theta", "theta": 1}, "9.53e-4"),
        (line(40), string, 0.75, {"scheme": "wave-implicit"}, "4.64e-2"),
        (line(40), string, 0.75, {"scheme": "start-upwind"}, "1.357e-2"),
        (square(20), membrane, 0.5, {"scheme": "leapfrog"}, "9.10e-4"),
        (square(20), membrane, 0.5, {"scheme": "wave-theta-2d", "theta": 0.5}, "3.49e-3"),
    ]:
        sol = ef.solve(ef.Wave(mesh, exact, boundary=0), t, dt=mesh.dim / 80, **options)
        theta = f", theta = {options['theta']}" if "theta" in options else ""
        yield Row(f"{exact.__name__}, `{options['scheme']}`{theta}", figure, sol.error(exact, "max"))


if __name__ == "__main__":
    introduction = PAGE.read_text(encoding="utf-8").split(MARK)[0]
    PAGE.write_text("\n".join([introduction + MARK, *map(section, TABLES)]), encoding="utf-8")

"""The named schemes for one unknown, with what is known of each.

For conservation laws, `stability` speaks of the Courant number nu = max |f'| dt/h. In p dimensions
it is the sum over the directions, or for "p max" p times the largest; a scheme that is split by
directions takes the largest.
"""

from functools import partial
from math import inf
from typing import Any

from .._problems.scheme import Scheme

_MONOTONE = "conservative bounds tvd entropy linear"
_TVD = "conservative bounds tvd"
_LINEAR = "conservative linear"


def _row(problems: str, names: str, order: int, cfl: float | None, *text: str, **fields: Any) -> Scheme:
    """Return a row of the catalogue. `names` lists the name and then its aliases.

    `text` is the stability, the proof, the source, the claims and, if there are any, the options.
    Problems, names, claims and options are words separated by spaces.
    """
    stability, proved, source, claims, options = (*text, "")[:5]
    name, *aliases = names.split()
    fields.update(aliases=tuple(aliases), claims=tuple(claims.split()), options=tuple(options.split()))
    return Scheme(name, tuple(problems.split()), order, stability, proved, source, cfl=cfl, **fields)


_law = partial(_row, "ConservationLaw Transport")

# fmt: off
LAWS = (
    _law("godunov upwind godunov-nd upwind-nd dcu", 1, 1, "nu <= 1",
         "monotone; cell entropy inequality; converges, with boundary data too",
         "Le Roux 1979, II.2 and V.1", _MONOTONE),
    _law("engquist-osher flux-splitting", 1, 1, "nu <= 1",
         "monotone; converges", "Gruais 2023, 1.5", _MONOTONE),
    _law("rusanov", 1, 1, "nu <= 1",
         "converges, as its viscosity exceeds that of the chords", "Le Roux 1979, III.1", _MONOTONE),
    _law("lax-friedrichs lax lax-nd", 1, 1, "nu <= 1 (p max)",
         "monotone; converges, with boundary data too", "Le Roux 1979, III.1; Benyoub 2016, 3.2", _MONOTONE),
    _law("lax-friedrichs-d", 1, 1, "max |f'| <= 2 d <= h/dt",
         "monotone; converges", "Gruais 2023, 1.5", _MONOTONE, "d"),
    _law("chord-viscosity", 1, 1, "nu <= 1 (p max)",
         "converges (Theorem 4)", "Le Roux 1979, III.1", _MONOTONE),
    _law("viscosity viscosity-nd", 1, 1, "nu <= viscosity <= 1 (p max)",
         "a weak solution; the entropy one above the chord viscosity (Theorems 3 to 5)",
         "Le Roux 1979, III.1", _TVD + " linear", "viscosity"),
    _law("upwind-left", 1, 1, "nu <= 1, f' >= 0",
         "monotone; converges", "Benyoub 2016, ch. 3", _MONOTONE),
    _law("upwind-right", 1, 1, "nu <= 1, f' <= 0",
         "monotone; converges", "Benyoub 2016, ch. 3", _MONOTONE),
    _law("split-upwind", 1, 1, "nu <= 1 (split)",
         "monotone; corner transport upwind", "Boyer 2014, Problems", _MONOTONE),
    _law("convection-diffusion", 1, 1, "nu + 2 diffusion dt/h² <= 1",
         "monotone", "Gruais 2023, ch. 3", _MONOTONE),
    _law("murman-roe", 1, 1, "nu <= 1 (split)",
         "a weak solution; keeps expansion shocks", "Le Roux 1979, II.2", _TVD + " linear"),
    _law("nonconservative-upwind", 1, 1, "nu <= 1",
         "a counter-example: shocks move at the wrong speed", "Benyoub 2016, ch. 3", "bounds linear"),
    _law("centred centered", 0, 0, "never stable", "unstable", "Gruais 2023, 1.3", _LINEAR),
    _law("downwind", 0, 0, "never stable", "unstable", "Boyer 2014, IV.1.2", _LINEAR),
    _law("lax-wendroff split-lax-wendroff", 2, 1, "nu <= 1 (split)",
         "L2 stable for a linear flux; oscillates; keeps expansion shocks",
         "Le Roux 1979, III.1; Boyer 2014, IV.1.2", _LINEAR),
    _law("lax-wendroff-two-step", 2, 1, "nu <= 1 (split)",
         "L2 stable for a linear flux; oscillates; may keep expansion shocks", "Le Roux 1979, III.1",
         _LINEAR),
    _law("lax-wendroff-2d", 2, 1, "sum of nu^(2/3) <= 1, linear flux",
         "order 2; the limit is measured", "Boyer 2014, Problems", _LINEAR),
    _law("upwind-q2-slope upwind-q2-nd", 2, 0.5, "nu <= 1/2 (p max), monotone flux",
         "a weak solution (Theorem 7); for oblique flow, of order 1 and not TVD",
         "Le Roux 1979, III.3", _TVD, "cap sonic_guard"),
    _law("upwind-q2-flux", 2, 0.5, "nu <= 1/2 (split), monotone flux",
         "converges with a cap (Theorem 8)", "Le Roux 1979, III.3", _TVD, "cap sonic_guard"),
    _law("godunov-q2", 2, 0.5, "nu <= 1/2 (split)",
         "converges with a cap, with boundary data too (Theorems 9 and 13)",
         "Le Roux 1979, III.4 and V.2", _TVD, "cap sonic_guard"),
    _law("boris-book-hain", 2, 1, "nu <= 1 (split)",
         "nothing; theta = 1 keeps expansion shocks and is not TVD", "Le Roux 1979, III.6",
         _TVD, "theta cap sonic_guard"),
    _law("tartar-shift", 2, 0.5, "that of the base, for the shifted flux",
         "what holds for the base", "Le Roux 1979, ch. III", "conservative bounds", "base shift"),
    _law("trapezoidal-upwind", 1, 2, "nu <= 2",
         "cell entropy inequality; converges (Theorem 17, monotone flux)", "Le Roux 1979, VI.3", _MONOTONE),
    _law("trapezoidal-upwind-q2", 2, 1, "nu <= 1 (split), monotone flux",
         "nothing; the limit is measured", "Le Roux 1979, VI.5", _TVD, "limit_ends"),
    _law("box", 2, inf, "any step, monotone flux",
         "nothing; oscillates", "Le Roux 1979, VI.5", _LINEAR, meshes="1D grids"),
    _law("migration", 1, inf, "min |f'| dt/h >= 1",
         "cell entropy inequality; converges (Theorem 18)", "Le Roux 1979, VI.4",
         _MONOTONE, meshes="1D grids"),
    _law("beam-warming", 2, 2, "nu <= 2 (split), linear flux", "L2 stable", "Boyer 2014, IV.1.2", _LINEAR),
    _law("fromm", 2, 1, "nu <= 1 (split), linear flux",
         "order 2; the limit is measured", "Boyer 2014, IV.3", _LINEAR),
    _law("dst3", 3, 1, "nu <= 1 (split), linear flux", "L2 stable", "Boyer 2014, IV.1.2", _LINEAR),
    _law("optimal", 3, 1, "nu <= 1 if r = s or s + 1, nu <= 2 if r = s + 2 (split), linear flux",
         "L2 stable; the only scheme of order r + s on its stencil", "Boyer 2014, IV.1.2-3",
         _LINEAR, "stencil"),
    _law("optimal-nonuniform", 2, 1, "as optimal, on the least spacing; linear flux",
         "order r + s; not conservative", "Boyer 2014, IV.1.4", "linear", "stencil", meshes="any in 1D"),
    *(_law(name, 2, 1, "nu <= 1 (split), linear flux", "TVD", "Boyer 2014, IV.3", _TVD)
      for name in ("minmod", "superbee", "mc", "dst3-limited")),
    _law("flux-limited rea", 2, 1, "nu <= 1 (split), linear flux",
         "TVD if 0 <= psi(r) <= min(2 r, 2)", "Boyer 2014, IV.3", _TVD, "limiter"),
    _law("split", 1, 1, "that of the base in each direction",
         "keeps the order and stability of a linear base", "Boyer 2014, Problems", _MONOTONE, "base"),
    _law("characteristics", 4, None, "any step; a non-linear flux until the solution breaks",
         "exact but for the integration of the paths", "Boyer 2014, II.1-2; Benyoub 2016, 1.1",
         "bounds entropy", meshes="any"),
)

# For heat, r = conductivity dt/(capacity h²), and for waves nu² = (speed dt/h)², summed over the directions.
_FINITE_DIFFERENCES = (
    _row("Poisson", "finite-differences fd-1d fd-5point bc-dirichlet", 2, None, "steady",
         "monotone matrix; error O(h²)", "Gruais 2023, 2.4-2.5", "bounds linear"),
    _row("Poisson", "bc-neumann-fourier bc-pure-neumann", 1, None, "steady",
         "positive definite; one-sided differences on Neumann and Robin sides", "Gruais 2023, 2.4",
         "bounds linear"),
    _row("Poisson", "jacobi", 2, None, "steady",
         "a sweep contracts by cos(pi h) on the unit square", "Gruais 2023, 2.5", "bounds linear",
         "tolerance sweeps"),
    _row("Poisson", "gauss-seidel", 2, None, "steady",
         "a sweep contracts by cos²(pi h) on the unit square", "Gruais 2023, 2.5", "bounds linear",
         "tolerance sweeps"),
    _row("Heat", "explicit-euler", 1, 1, "r <= 1/2",
         "maximum principle; error O(dt + h²)", "Gruais 2023, 3.3", "bounds linear"),
    _row("Heat", "implicit-euler", 1, inf, "any step",
         "maximum principle; error O(dt + h²)", "Gruais 2023, 3.3", "bounds linear"),
    _row("Heat", "crank-nicolson", 2, inf, "any step",
         "L2 stable; maximum principle for r <= 1; error O(dt² + h²)", "Gruais 2023, 3.3", "linear"),
    _row("Heat", "heat-theta", 2, inf, "r (1 - 2 theta) <= 1/2",
         "L2 stable; order 1 in time unless theta = 1/2", "Gruais 2023, 3.3", "linear", "theta"),
    _row("Heat", "convection-diffusion", 1, 1, "nu + 2 r <= 1",
         "monotone", "Gruais 2023, ch. 3", "bounds linear"),
    _row("Wave", "leapfrog", 2, 1, "nu <= 1",
         "energy conserved; error O(dt² + h²)", "Gruais 2023, 4.3", "energy linear", "start"),
    _row("Wave", "start-taylor", 2, 1, "nu <= 1",
         "leapfrog, whose Taylor first step keeps the order", "Gruais 2023, 4.3", "energy linear"),
    _row("Wave", "start-upwind", 1, 1, "nu <= 1",
         "leapfrog, whose upwind first step costs an order", "Gruais 2023, 4.3", "energy linear",
         meshes="1D grids"),
    _row("Wave", "wave-theta wave-theta-2d", 2, inf, "nu² (1 - 2 theta) <= 1",
         "energy conserved; error O(dt² + h²)", "Gruais 2023, ch. 4", "energy linear", "theta start"),
    _row("Wave", "wave-implicit", 1, inf, "any step",
         "energy decreases; error O(dt + h²)", "Gruais 2023, ch. 4", "linear", "start"),
    _row("Wave", "wave-split-upwind", 1, 1, "nu <= 1, constant speed",
         "nothing; two upwind transport steps", "Gruais 2023, 4.3", "linear", meshes="1D grids"),
)
# fmt: on

CATALOGUE = LAWS + _FINITE_DIFFERENCES
LAW_BY_NAME = {name: row for row in LAWS for name in row.names}

"""The named schemes for systems on a line. The first row for each problem is its default."""

from ..._problems.scheme import Scheme


def _wave(name: str, order: int, proved: str, section: str, *aliases: str) -> Scheme:
    """Return the row of a scheme for the nonlinear wave equation, from a section of Le Roux (1979)."""
    limit = "c dt/h <= 1, with the largest c over the invariant region"
    problems, source = ("NonlinearWave",), f"Le Roux 1979, {section}"
    return Scheme(name, problems, order, limit, proved, source, aliases, ("conservative",), 1.0, "1D")


def _leapfrog(name: str, order: int, limit: str, proved: str, section: int) -> Scheme:
    """Return the row of a closure of the leapfrog scheme, from a section of Thomas (1972)."""
    problems, source = ("FriedrichsSystem",), f"Thomas 1972, section {section}"
    return Scheme(name, problems, order, limit, proved, source, (), ("linear",), 1.0, "1D", ("averaged",))


_MEASURED = "nothing; its convergence to the entropy solution is measured"
_REGION = "keeps |v| + |g(u)| <= M for laws of the cable class, at Courant numbers up to {}"

CATALOGUE = (
    _wave("s1-limited", 2, _MEASURED, "VII.3, with limited corrections"),
    _wave("s1", 1, _REGION.format("1/2"), "VII.3", "godunov", "exact-riemann"),
    _wave("s0", 1, _REGION.format("1/2"), "VII.3"),
    _wave("lax", 1, _REGION.format("1"), "VII.4", "lax-friedrichs"),
    _leapfrog("sm2", 2, "|A| dt/h < 1", "stable in L2, with order 3/2, under hypotheses (i) to (iii)", 4),
    _leapfrog("sm1", 1, "|A| dt/h < 1", "stable in L2, with order 1/2, under hypotheses (i) and (ii)", 3),
    _leapfrog("naive", 0, "unstable unless both M are skew; needs unsafe=True", "unstable in general", 2),
    Scheme(
        "upwind",
        ("FriedrichsSystem",),
        2,
        "|A| dt/h < 1",
        "stable in L2 in space, with order 3/2, on any mesh under hypotheses (i) and (ii)",
        "Lesaint and Raviart 1974; Johnson, Nävert and Pitkäranta 1984",
        cfl=1.0,
        meshes="1D",
    ),
)

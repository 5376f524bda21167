"""The table of finite-element schemes. The first row for each problem and order is the default."""

from functools import partial
from math import inf

from .._problems.scheme import Scheme

_on_any_mesh = partial(Scheme, meshes="any")
_steady = partial(_on_any_mesh, problems=("Poisson",), order=2, stability="steady", claims=("linear",))
_heat = partial(
    _on_any_mesh, problems=("Heat",), source="Gruais 2023, 3.3", claims=("conservative", "linear")
)
_wave = partial(_on_any_mesh, problems=("Wave",), source="Gruais 2023, 4.3", claims=("linear", "energy"))
_RATE = "l is the greatest eigenvalue of A u = l M u"

CATALOGUE: tuple[Scheme, ...] = (
    _steady(
        "variational-mixed",
        proved="one solution by Lax-Milgram; order degree + 1 in L2 and degree in H1",
        source="Gruais 2023, 2.3",
    ),
    _steady(
        "inflow-elliptic",
        proved="tends to the solution of the inflow problem as the conductivity vanishes",
        source="Boyer 2014, Problems",
    ),
    _heat(
        "tr-bdf2",
        order=2,
        stability="any step",
        proved="L-stable; a step that would ring is taken again by implicit Euler",
        source="the standard TR-BDF2 method",
        claims=("conservative",),
    ),
    _heat("implicit-euler", order=1, stability="any step", proved="stable in L2"),
    _heat("explicit-euler", order=1, stability=f"dt <= 2/l; {_RATE}", proved="stable in L2", cfl=1.0),
    _heat("crank-nicolson", order=2, stability="any step", proved="stable in L2; rings on rough data"),
    _heat(
        "heat-theta",
        order=1,
        stability=f"(1 - 2 theta) dt <= 2/l; {_RATE}",
        proved="stable in L2; second order for theta = 1/2",
        options=("theta",),
    ),
    _wave("leapfrog", order=2, stability=f"dt² <= 4/l; {_RATE}", proved="keeps a discrete energy", cfl=1.0),
    _wave(
        "wave-theta",
        order=2,
        stability=f"(1 - 2 theta) dt² <= 4/l; {_RATE}",
        proved="keeps a discrete energy",
        aliases=("wave-theta-2d",),
        options=("theta",),
    ),
    _wave(
        "wave-implicit", order=1, stability="any step", proved="the energy falls", claims=("linear",), cfl=inf
    ),
)

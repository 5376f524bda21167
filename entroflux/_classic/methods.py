"""How each named scheme for a conservation law is put together."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core.errors import InputError, number, unknown_name
from .._problems.scheme import Scheme, fraction
from . import antidiffusion, implicit, transport, viscosity
from .catalogue import LAWS
from .updates import Flux, Update, nonconservative, split, unsplit, with_cross_terms
from .viscosity import viscous

Norm = Callable[[list[float]], float]


def _each_a_share(numbers: list[float]) -> float:
    return len(numbers) * max(numbers)


@dataclass(frozen=True)
class Method:
    """A scheme with its options chosen.

    `norm` makes one Courant number of those of the directions, and the scheme is stable while it is
    at most `limit`. `flux` is what the scheme asks of f: "any", "linear", "monotone", "rising",
    "falling", or "fast" for q |f'| >= 1. `speed` stands in for max |f'| where it is larger.
    """

    update: Update
    norm: Norm = sum
    flux: str = "any"
    depth: int = 2
    one_dimensional: bool = False
    speed: float = 0.0
    limit: float | None = None
    claims: tuple[str, ...] = ()
    order: int = 0
    stencil: tuple[int, int] | None = None


def _unsplit(flux: Flux, needs: str = "any", norm: Norm = sum) -> Method:
    return Method(unsplit(flux), norm, needs)


def _split(flux: Flux, needs: str = "any", depth: int = 2) -> Method:
    return Method(split(unsplit(flux)), max, needs, depth)


def _own_viscosity(viscosity_: Any, unsafe: bool) -> Method:
    flux = viscous(viscosity.own_coefficient(viscosity_, checked=not unsafe))
    limit = 1.0 if callable(viscosity_) else min(max(float(viscosity_), 0.0), 1.0)
    return replace(_unsplit(flux, norm=_each_a_share), limit=limit)


def _fixed_viscosity(d: Any, unsafe: bool) -> Method:
    d = None if d is None else number(d, "d", least=0)

    def coefficient(faces: Any) -> float:
        if d is not None and 2 * d < faces.curve.speed * (1 - 1e-7) and not unsafe:
            raise InputError(
                f"d = {d:g} is less than max |f'|/2 = {faces.curve.speed / 2:.6g}, so the scheme is not "
                "monotone. Raise it, or pass unsafe=True to run it anyway."
            )
        return faces.q * (faces.curve.speed if d is None else 2 * d)

    return replace(_unsplit(viscous(coefficient)), speed=2 * (d or 0.0))


def _quasi_second_order(correction: Flux, needs: str, cap: Any = "auto", sonic_guard: bool = True) -> Method:
    flux = antidiffusion.antidiffused(correction, cap, sonic_guard)
    if correction is antidiffusion.by_slope:
        return _unsplit(flux, needs, _each_a_share)
    capped = isinstance(cap, tuple | list) and cap[1] < 1
    claims = ("conservative", "bounds", "tvd", "entropy") if capped else ()
    return replace(_split(flux, needs), claims=claims)


def _boris_book_hain(theta: float = 0.5, cap: Any = "auto", sonic_guard: bool = False) -> Method:
    theta = fraction(theta)
    correction = partial(antidiffusion.corrected_transport, theta=theta)
    return _split(antidiffusion.antidiffused(correction, cap, sonic_guard), depth=3)


def _optimal(stencil: Any = (2, 1)) -> Method:
    pair = isinstance(stencil, tuple | list) and len(stencil) == 2
    if not (pair and all(isinstance(k, int | np.integer) and 0 <= k <= 12 for k in stencil) and sum(stencil)):
        raise InputError(
            "stencil must be a pair (r, s) of whole numbers up to 12 and not both 0, the cells used "
            f"upstream and downstream, not {stencil!r}."
        )
    r, s = map(int, stencil)
    method = _split(transport.optimal(r, s), "linear", max(r, s) + 1)
    return replace(method, limit=transport.optimal_limit(r, s), order=r + s, stencil=(r, s))


def _limited(limiter: Any = "mc") -> Method:
    method = _split(transport.limited(limiter), "linear")
    if callable(limiter):
        return replace(method, claims=("conservative",))
    row = row_of(limiter)
    return replace(method, claims=row.claims, limit=row.cfl, order=row.order)


def _trapezoidal_q2(limit_ends: bool = True) -> Method:
    correction = partial(implicit.towards_centred, limit_ends=limit_ends)
    claims = () if limit_ends else ("conservative",)
    return Method(split(implicit.trapezoidal(correction)), max, "monotone", claims=claims)


def _directional(base: str, **options: Any) -> Method:
    method = build(base, **options)
    return replace(method, update=split(method.update), norm=max)


def _diffusing(diffusion: float = 0.0) -> Method:
    return _unsplit(lambda faces: faces.godunov - faces.q * diffusion / faces.axis.h * faces.d)


_lax_wendroff = viscous(lambda faces: faces.nu**2)

_PLAIN: dict[str, Method] = {
    "godunov": _unsplit(lambda faces: faces.godunov),
    "engquist-osher": _unsplit(lambda faces: faces.q * faces.curve.engquist_osher(faces.left, faces.right)),
    "rusanov": _unsplit(viscous(viscosity.local_speed)),
    "lax-friedrichs": _unsplit(viscous(lambda faces: 1 / faces.axis.dim), norm=_each_a_share),
    "chord-viscosity": _unsplit(viscous(viscosity.chord), norm=_each_a_share),
    "murman-roe": _split(viscous(lambda faces: np.abs(faces.nu))),
    "upwind-left": _unsplit(lambda faces: faces.q * faces.f_left, "rising"),
    "upwind-right": _unsplit(lambda faces: faces.q * faces.f_right, "falling"),
    "centred": _unsplit(lambda faces: faces.centred),
    "downwind": _optimal((0, 1)),
    "nonconservative-upwind": Method(nonconservative),
    "lax-wendroff": _split(_lax_wendroff),
    "lax-wendroff-two-step": _split(viscosity.two_step),
    "lax-wendroff-2d": Method(
        with_cross_terms(_lax_wendroff), lambda numbers: sum(c ** (2 / 3) for c in numbers) ** 1.5, "linear"
    ),
    "split-upwind": _split(lambda faces: faces.godunov),
    "trapezoidal-upwind": Method(implicit.trapezoidal()),
    "box": Method(implicit.two_point("box"), flux="monotone", one_dimensional=True),
    "migration": Method(implicit.two_point("migration"), flux="fast", one_dimensional=True),
}

_WITH_OPTIONS: dict[str, Callable[..., Method]] = {
    "viscosity": lambda unsafe, viscosity=None: (
        _PLAIN["chord-viscosity"] if viscosity is None else _own_viscosity(viscosity, unsafe)
    ),
    "lax-friedrichs-d": lambda unsafe, d=None: _fixed_viscosity(d, unsafe),
    "upwind-q2-slope": lambda unsafe, **o: _quasi_second_order(antidiffusion.by_slope, "monotone", **o),
    "upwind-q2-flux": lambda unsafe, **o: _quasi_second_order(antidiffusion.by_flux, "monotone", **o),
    "godunov-q2": lambda unsafe, **o: _quasi_second_order(antidiffusion.by_godunov, "any", **o),
    "boris-book-hain": lambda unsafe, **o: _boris_book_hain(**o),
    "trapezoidal-upwind-q2": lambda unsafe, **o: _trapezoidal_q2(**o),
    "optimal": lambda unsafe, **o: _optimal(**o),
    "optimal-nonuniform": lambda unsafe, stencil=(1, 1): _optimal(stencil),
    "flux-limited": lambda unsafe, **o: _limited(**o),
    "split": lambda base="upwind", **o: _directional(base, **o),
    "tartar-shift": lambda base="upwind-q2-flux", shift=None, **o: build(base, **o),
    "convection-diffusion": lambda unsafe, **o: _diffusing(**o),
}


def row_of(name: Any) -> Scheme:
    """The catalogue's row for a name or an alias."""
    for row in LAWS:
        if name in row.names:
            return row
    raise unknown_name("scheme", name, [row.name for row in LAWS])


def build(name: str, unsafe: bool = False, **options: Any) -> Method:
    """The scheme `name` with its own `options`; `limit`, `claims` and `order` are set."""
    row = row_of(name)
    if "base" in row.options:  # the options are then checked as those of the base
        if options.get("base") in ("split", "tartar-shift", "characteristics", "convection-diffusion"):
            raise InputError(f"{options['base']!r} cannot be the base of {row.name!r}. Try 'godunov'.")
    else:
        for option in options:
            if option not in row.options and (row.name, option) != ("convection-diffusion", "diffusion"):
                raise unknown_name(f"option for the scheme {row.name!r}:", option, row.options)
    if row.name in _WITH_OPTIONS:
        method = _WITH_OPTIONS[row.name](unsafe=unsafe, **options)
    else:
        method = _PLAIN.get(row.name) or _limited(row.name)
    limit = row.cfl if method.limit is None else method.limit
    return replace(method, limit=limit, claims=method.claims or row.claims, order=method.order or row.order)


def spelt_out(name: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """The name and options, with "optimal(2,1)" read as "optimal" and stencil=(2, 1)."""
    found = isinstance(name, str) and re.fullmatch(r"(optimal(?:-nonuniform)?)\((\d+), ?(\d+)\)", name)
    if not found:
        return name, dict(options)
    return found[1], {"stencil": (int(found[2]), int(found[3])), **options}

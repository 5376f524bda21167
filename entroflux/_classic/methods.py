"""How each named scheme for a conservation law is built from a flux and an update."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._core import InputError, number, unknown_name
from .._problems.scheme import Scheme, checked_theta
from . import antidiffusion, implicit, viscosity
from .catalogue import LAW_BY_NAME, LAWS
from .faces import Faces, Flux
from .limiters import limited_flux
from .refusals import SPEED_ERROR
from .updates import Update, nonconservative, optimal_flux, split, unsplit, with_cross_terms
from .viscosity import viscous_flux

_MAX_STENCIL = 12  # cells on each side


def _p_max(numbers: list[float]) -> float:
    """Return p times the largest of the Courant numbers of p directions."""
    return len(numbers) * max(numbers)


def _two_thirds_norm(numbers: list[float]) -> float:
    """Return the Courant number that limits the unsplit Lax-Wendroff scheme."""
    return sum(c ** (2 / 3) for c in numbers) ** 1.5


@dataclass(frozen=True)
class Method:
    """A scheme with its options chosen.

    Attributes
    ----------
    update : one step.
    norm : makes one Courant number out of those of the directions.
    flux_needs : what the scheme asks of f: "any", "linear", "monotone", "rising", "falling", or "fast"
        for q |f'| >= 1.
    n_ghost : the number of ghost cells at each end.
    min_speed : stands in for max |f'| in the Courant number, where it is larger.
    max_cfl, claims, order : as in the catalogue, from which `build` takes those that are not set.
    stencil : the cells upwind and downwind, for an optimal scheme.
    smears_by_step : whether a step smears the solution by the same amount, however short it is.
    """

    update: Update
    norm: Callable[[list[float]], float] = sum
    flux_needs: str = "any"
    n_ghost: int = 2
    one_dimensional: bool = False
    min_speed: float = 0.0
    max_cfl: float | None = None
    claims: tuple[str, ...] = ()
    order: int = 0
    stencil: tuple[int, int] | None = None
    smears_by_step: bool = False


def _split(flux: Flux, flux_needs: str = "any", **fields: Any) -> Method:
    """Return the method that applies `flux` in one direction after another."""
    return Method(split(unsplit(flux)), max, flux_needs, **fields)


def _viscous(coefficient: Callable[[Faces], Any], **fields: Any) -> Method:
    """Return the unsplit method with this coefficient of numerical viscosity."""
    return Method(unsplit(viscous_flux(coefficient)), **fields)


def _user_viscosity(given: Any, unsafe: bool) -> Method:
    """Build "viscosity". A constant coefficient is also the limit on the Courant number."""
    if given is None:
        return _WITHOUT_OPTIONS["chord-viscosity"]
    method = _viscous(viscosity.user_coefficient(given, unsafe), norm=_p_max)
    if callable(given):
        return replace(method, max_cfl=1.0)
    return replace(method, max_cfl=min(max(float(given), 0.0), 1.0), smears_by_step=True)


def _fixed_viscosity(unsafe: bool, d: Any = None) -> Method:
    """Build "lax-friedrichs-d", whose flux is q ((f(left) + f(right))/2 - d du)."""
    d = None if d is None else number(d, "d", least=0)

    def coefficient(faces: Faces) -> float:
        if d is not None and 2 * d < faces.curve.speed * (1 - SPEED_ERROR) and not unsafe:
            raise InputError(
                f"d = {d:g} is less than max |f'|/2 = {faces.curve.speed / 2:.6g}, so the scheme is not "
                "monotone. Raise it, or pass unsafe=True to run it anyway."
            )
        return faces.q * (faces.curve.speed if d is None else 2 * d)

    return _viscous(coefficient, min_speed=2 * (d or 0.0))


def _quasi_second_order(limited: Flux, needs: str, cap: Any = "auto", sonic_guard: bool = True) -> Method:
    """Build one of Le Roux's schemes. A cap C h^alpha with alpha < 1 makes the split ones converge."""
    flux = antidiffusion.antidiffusive_flux(limited, cap, sonic_guard)
    if limited is antidiffusion.limited_by_slope:
        return Method(unsplit(flux), _p_max, needs)
    converges = isinstance(cap, tuple | list) and cap[1] < 1
    return _split(flux, needs, claims=("conservative", "bounds", "tvd", "entropy") if converges else ())


def _boris_book_hain(theta: float = 0.5, cap: Any = "auto", sonic_guard: bool = False) -> Method:
    """Build flux-corrected transport."""
    limited = partial(antidiffusion.flux_corrected_transport, theta=checked_theta(theta))
    return _split(antidiffusion.antidiffusive_flux(limited, cap, sonic_guard), n_ghost=3)


def _optimal(stencil: Any = (2, 1)) -> Method:
    """Build the scheme of order r + s on r cells upwind and s downwind."""
    pair = isinstance(stencil, tuple | list) and len(stencil) == 2
    valid = pair and all(isinstance(k, int | np.integer) and 0 <= k <= _MAX_STENCIL for k in stencil)
    if not (valid and sum(stencil)):
        raise InputError(
            f"stencil must be a pair (r, s) of whole numbers up to {_MAX_STENCIL} and not both 0, the cells "
            f"used upstream and downstream, not {stencil!r}."
        )
    r, s = map(int, stencil)
    max_cfl = {0: 1.0, 1: 1.0, 2: 2.0}.get(r - s, 0.0)  # other stencils are unstable (Boyer 2014, IV.1.3)
    method = _split(optimal_flux(r, s), "linear", n_ghost=max(r, s) + 1)
    return replace(method, max_cfl=max_cfl, order=r + s, stencil=(r, s))


def _flux_limited(limiter: Any = "mc") -> Method:
    """Build "flux-limited". A limiter that has a row of its own in the catalogue takes that row's claims."""
    flux = limited_flux(limiter)
    if callable(limiter):
        return _split(flux, "linear", claims=("conservative",))
    row = LAW_BY_NAME.get(limiter, LAW_BY_NAME["flux-limited"])
    return _split(flux, "linear", claims=row.claims, max_cfl=row.cfl, order=row.order)


def _trapezoidal_q2(limit_ends: bool = True) -> Method:
    """Build the trapezoidal scheme with a limited correction. Unlimited ends give up the bounds."""
    update = split(implicit.trapezoidal(partial(implicit.centred_correction, limit_ends=limit_ends)))
    return Method(update, max, "monotone", claims=() if limit_ends else ("conservative",))


def _split_base(base: str = "upwind", **options: Any) -> Method:
    """Build the dimensional splitting of the scheme `base`."""
    method = build(base, **options)
    return replace(method, update=split(method.update), norm=max)


def _convection_diffusion(diffusion: float = 0.0) -> Method:
    """Build Godunov's scheme plus a centred difference for the diffusion."""
    return Method(unsplit(lambda faces: faces.godunov - faces.q * diffusion / faces.axis.h * faces.du))


_lax_wendroff = viscous_flux(lambda faces: faces.nu**2)

# A row of the catalogue that is in none of these three tables is the limiter of the same name.
_WITHOUT_OPTIONS: dict[str, Method] = {
    "godunov": Method(unsplit(lambda faces: faces.godunov)),
    "engquist-osher": Method(unsplit(lambda f: f.q * f.curve.engquist_osher(f.left, f.right))),
    "rusanov": _viscous(viscosity.rusanov),
    "lax-friedrichs": _viscous(lambda faces: 1 / faces.axis.dim, norm=_p_max, smears_by_step=True),
    "chord-viscosity": _viscous(viscosity.chord, norm=_p_max),
    "murman-roe": _split(viscous_flux(lambda faces: np.abs(faces.nu))),
    "upwind-left": Method(unsplit(lambda faces: faces.q * faces.f_left), sum, "rising"),
    "upwind-right": Method(unsplit(lambda faces: faces.q * faces.f_right), sum, "falling"),
    "centred": Method(unsplit(lambda faces: faces.centred)),
    "downwind": _optimal((0, 1)),
    "nonconservative-upwind": Method(nonconservative),
    "lax-wendroff": _split(_lax_wendroff),
    "lax-wendroff-two-step": _split(viscosity.richtmyer_flux),
    "lax-wendroff-2d": Method(with_cross_terms(_lax_wendroff), _two_thirds_norm, "linear"),
    "split-upwind": _split(lambda faces: faces.godunov),
    "trapezoidal-upwind": Method(implicit.trapezoidal()),
    "box": Method(implicit.two_point("box"), sum, "monotone", one_dimensional=True),
    "migration": Method(implicit.two_point("migration"), sum, "fast", one_dimensional=True),
}
_WITH_OPTIONS: dict[str, Callable[..., Method]] = {
    "upwind-q2-slope": partial(_quasi_second_order, antidiffusion.limited_by_slope, "monotone"),
    "upwind-q2-flux": partial(_quasi_second_order, antidiffusion.limited_by_flux, "monotone"),
    "godunov-q2": partial(_quasi_second_order, antidiffusion.limited_by_godunov, "any"),
    "boris-book-hain": _boris_book_hain,
    "trapezoidal-upwind-q2": _trapezoidal_q2,
    "optimal": _optimal,
    "optimal-nonuniform": partial(_optimal, stencil=(1, 1)),
    "flux-limited": _flux_limited,
    "convection-diffusion": _convection_diffusion,
}
_WITH_UNSAFE: dict[str, Callable[..., Method]] = {  # these take `unsafe` besides their options
    "viscosity": lambda unsafe, viscosity=None: _user_viscosity(viscosity, unsafe),
    "lax-friedrichs-d": _fixed_viscosity,
    "split": _split_base,
    "tartar-shift": lambda base="upwind-q2-flux", shift=None, **options: build(base, **options),
}


def require_options(row: Scheme, options: dict[str, Any], *others: str) -> None:
    """Refuse any of `options` that is neither the scheme's own nor among `others`."""
    for name in options:
        if name not in row.options + others:
            raise unknown_name(f"option for the scheme {row.name!r}:", name, row.options + others)


def build(name: str, unsafe: bool = False, **options: Any) -> Method:
    """Return the scheme `name` with its own `options`, and with `max_cfl`, `claims` and `order` set."""
    if not isinstance(name, str) or name not in LAW_BY_NAME:
        raise unknown_name("scheme", name, [row.name for row in LAWS])
    row = LAW_BY_NAME[name]
    if "base" not in row.options:  # else the options are checked when the base is built
        require_options(row, options, *(["diffusion"] if row.name == "convection-diffusion" else []))
    elif options.get("base") in ("split", "tartar-shift", "characteristics", "convection-diffusion"):
        raise InputError(f"{options['base']!r} cannot be the base of {row.name!r}. Try 'godunov'.")
    if row.name in _WITH_UNSAFE:
        method = _WITH_UNSAFE[row.name](unsafe=unsafe, **options)
    elif row.name in _WITH_OPTIONS:
        method = _WITH_OPTIONS[row.name](**options)
    else:
        method = _WITHOUT_OPTIONS.get(row.name) or _flux_limited(row.name)
    cfl = row.cfl if method.max_cfl is None else method.max_cfl
    return replace(method, max_cfl=cfl, claims=method.claims or row.claims, order=method.order or row.order)


def parse_name(name: Any, options: dict[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Return the name and a copy of the options, with "optimal(2,1)" read as "optimal", stencil=(2, 1)."""
    found = isinstance(name, str) and re.fullmatch(r"(optimal(?:-nonuniform)?)\((\d+), ?(\d+)\)", name)
    if not found:
        return name, dict(options)
    return found[1], {"stencil": (int(found[2]), int(found[3])), **options}

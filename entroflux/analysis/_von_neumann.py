"""Von Neumann analysis of linear schemes (Boyer 2014, IV.1.3).

The step u'_j = Σ g_k u_{j+k} multiplies the mode exp(i j xi) by G(xi) = Σ g_k exp(i k xi).
The scheme is stable if |G(xi)| <= 1 for every xi.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core import Array, InputError, errors, floats

_ROUND_OFF = 1e-10  # growth in a step that still counts as stable
_CLEAR_GROWTH = 1e-5  # what an instability must reach at twice its threshold, or it has no threshold
_DOUBLE_ROOT = 1e-4  # roots closer than this are one; round-off splits a double root by about 1e-8
_ANGLES = (720, 48, 12)  # intervals from 0 to pi along each axis, in 1D, 2D and 3D
_SCANNED = 1.01 * 2.0 ** np.arange(-12, 12.1, 0.5)  # 1.01 keeps the scan off limits such as 1/2 and 1


def amplification(scheme: Any, xi: Any, number: Any = None, **options: Any) -> Array:
    """Return the complex factor by which one step multiplies the mode exp(i j xi), shaped like `xi`.

    Parameters
    ----------
    scheme : a name out of `schemes()`, a stencil, or a function from `number` to a stencil.
        The stencil {k: g_k} means u'_j = Σ g_k u_{j+k}. A list of them, newest level first, means
        Σ a_k u'_{j+k} = Σ b_k u_{j+k} + Σ c_k u^{previous}_{j+k} + ...; of its several factors, the one
        of largest modulus is returned.
    xi : wave numbers times h. In 2D and 3D, `xi`, `number` and the offsets k are tuples.
    number : c dt/h for transport and waves, diffusion dt/h² for heat.
    options : those of a named scheme, such as `theta`.

    Examples
    --------
    >>> import numpy as np
    >>> import entroflux as ef
    >>> round(float(abs(ef.analysis.amplification("upwind", np.pi, 0.25))), 6)
    0.5
    """
    if number is None and (isinstance(scheme, str) or callable(scheme)):
        raise InputError("The factor depends on the step. Give number=, which is c dt/h or diffusion dt/h².")
    if isinstance(scheme, str):
        from .._classic.amplification import factor

        return factor(scheme, xi, number, **options)
    if options:
        raise InputError(f"Options such as {next(iter(options))!r} are for named schemes, not for a stencil.")
    stencil = scheme(number) if callable(scheme) else scheme
    levels = [stencil] if isinstance(stencil, Mapping) else stencil
    if not isinstance(levels, list | tuple) or not levels or not all(isinstance(s, Mapping) for s in levels):
        raise InputError(
            "A stencil is a dict of coefficients by offset, such as {-1: 0.5, 0: 0.5}, or a list of "
            f"such dicts, not {stencil!r:.80}."
        )
    symbols = np.array(np.broadcast_arrays(*(_symbol(level, xi) for level in levels)))
    if len(symbols) == 1:
        return symbols[0]
    if not symbols[0].all():
        raise InputError(f"The new level {levels[0]} is singular for some xi, so the step cannot be taken.")
    return _largest_root(np.moveaxis(symbols[1:] / symbols[0], 0, -1))


def _symbol(stencil: Mapping[Any, Any], xi: Any) -> Array:
    """Return the symbol Σ g_k exp(i k . xi) of a stencil."""
    total: Any = 0j
    for offset, coefficient in stencil.items():
        k, angles = (offset, xi) if isinstance(offset, tuple) else ((offset,), (xi,))
        if not isinstance(angles, tuple | list) or len(angles) != len(k):
            raise InputError(f"The offset {offset} needs xi to be a tuple of {len(k)} arrays.")
        phase = sum(errors.number(j, "An offset") * floats(a, "xi") for j, a in zip(k, angles, strict=True))
        total = total + errors.number(coefficient, f"The coefficient at {offset}") * np.exp(1j * phase)
    return np.asarray(total)


def _largest_root(weights: Array) -> Array:
    """Return the root of largest modulus of g^m = Σ weights[..., j] g^(m - 1 - j)."""
    m = weights.shape[-1]
    companion = np.zeros((*weights.shape, m), complex) + np.eye(m, k=-1)
    companion[..., 0, :] = weights
    roots = np.linalg.eigvals(companion)
    # Round-off splits a double root, but leaves the mean of the pair in place.
    is_close = np.abs(roots[..., :, None] - roots[..., None, :]) < _DOUBLE_ROOT
    roots = (is_close * roots[..., None, :]).sum(axis=-1) / is_close.sum(axis=-1)
    return np.take_along_axis(roots, np.abs(roots).argmax(axis=-1)[..., None], axis=-1)[..., 0]


def stability_limit(scheme: Any, direction: Any = None, **options: Any) -> float:
    """Return the `number` up to which no mode grows, to four digits.

    It is 0 for an unstable scheme, and infinite for one that is stable at any step. A stable range
    that does not start at 0 is not seen.

    Parameters
    ----------
    scheme, options : as for `amplification`, except that a fixed stencil has no number to vary.
    direction : in 2D and 3D, a tuple such as (1, 1). The numbers along the axes are the result times it.

    Examples
    --------
    >>> import entroflux as ef
    >>> ef.analysis.stability_limit("lax-wendroff")
    1.0
    >>> ef.analysis.stability_limit(lambda r: {-1: r, 0: 1 - 2 * r, 1: r})
    0.5
    """
    if not isinstance(scheme, str) and not callable(scheme):
        raise InputError(
            f"Give a scheme's name, or a function from the number to a stencil, not {scheme!r:.80}."
        )
    weights = None if direction is None else floats(direction, "direction")
    if weights is not None and (weights.ndim != 1 or not 1 <= len(weights) <= 3 or not weights.any()):
        raise InputError(f"direction must be 1 to 3 numbers, not all zero, not {direction!r:.80}.")
    dim = 1 if weights is None else len(weights)
    count = _ANGLES[dim - 1]
    long_waves = np.pi / count / 2.0 ** np.arange(1, 9 - 2 * dim)  # weak instabilities start there
    angles = np.concatenate([np.linspace(0, np.pi, count + 1), long_waves])
    xi = np.meshgrid(angles, *[np.concatenate([angles, -angles[1:]])] * (dim - 1))

    def growth(size: float) -> float:
        """Return max |G| - 1 over all modes, for a step whose number is `size`."""
        modes, numbers = (xi[0], size) if weights is None else (tuple(xi), tuple(size * weights))
        return float(np.abs(amplification(scheme, modes, numbers, **options)).max() - 1)

    stable = 0.0
    for unstable in _SCANNED:
        if not growth(unstable) <= _ROUND_OFF:
            break
        stable = unstable
    else:
        return math.inf
    # Growth that only creeps over round-off was there from the start.
    if not stable or growth(2 * unstable) < _CLEAR_GROWTH:
        return 0.0
    for _ in range(18):  # bisection, to well past four digits
        middle = (stable + unstable) / 2
        stable, unstable = (middle, unstable) if growth(middle) <= _ROUND_OFF else (stable, middle)
    return float(f"{stable:.4g}")

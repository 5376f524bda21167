"""The weak forms. u is the trial function, v the test function, and w holds the coefficients."""

from typing import Any

import numpy as np
from skfem import BilinearForm, LinearForm
from skfem.helpers import dot, grad, mul

from .._core import Floats

# Up to this cell Péclet number, Galerkin's method is more accurate than SUPG. The margin keeps round data,
# which often give exactly 1/4, on one side whatever their round-off.
_MIN_PECLET = 0.25 * (1 + 1e-6)


def times(k: Any, vector: Floats) -> Floats:
    """Multiply a vector field by a scalar field, or by a tensor field (dim, dim, elements, q)."""
    return mul(k, vector) if np.ndim(k) == 4 else np.asarray(k) * vector


@BilinearForm
def conduction(u: Any, v: Any, w: Any) -> Any:
    """Return k grad u . grad v."""
    return dot(times(w.k, grad(u)), grad(v))


@BilinearForm
def convection(u: Any, v: Any, w: Any) -> Any:
    """Return (velocity . grad u) v."""
    return dot(w.velocity, grad(u)) * v


@BilinearForm
def product(u: Any, v: Any, w: Any) -> Any:
    """Return c u v: the mass, the reaction, or on a facet Robin's term."""
    return w.c * u * v


@LinearForm
def load(v: Any, w: Any) -> Any:
    """Return f v."""
    return w.f * v


def normal_flux(u: Any, k: Any, normals: Floats) -> Floats:
    """Return the conducted flux -k grad u . n."""
    return -dot(times(k, grad(u)), normals)


@LinearForm
def outflow(u: Any, w: Any) -> Any:
    """Return -k grad u . n, as a linear form in u."""
    return normal_flux(u, w.k, w.n)


@BilinearForm
def tested_outflow(u: Any, v: Any, w: Any) -> Any:
    """Return (-k grad u . n) v."""
    return normal_flux(u, w.k, w.n) * v


def supg_parameter(velocity: Floats, k: Any, length: Floats) -> Floats:
    """Return the weight tau of the test function tau velocity.grad v, in elements of this `length`.

    tau = h/(2|velocity|) (coth Pe - 1/Pe) with Pe = |velocity| h/(2k), which makes linear elements
    exact at the nodes in 1D. Where diffusion dominates it is zero, which leaves Galerkin's method.
    """
    speed = np.sqrt(dot(velocity, velocity))
    with np.errstate(all="ignore"):
        direction = velocity / speed
        peclet = speed * length / (2 * dot(times(k, direction), direction))
        return np.where(peclet > _MIN_PECLET, length / (2 * speed) * (1 / np.tanh(peclet) - 1 / peclet), 0)

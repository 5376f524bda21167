"""Shared by the tests of the FiPy terms."""

import numpy as np
from fipy import CellVariable, TransientTerm

import entroflux as ef
from entroflux.terms import BoundaryEntropyTerm, GodunovTerm


def burgers(u):
    return u**2 / 2


def variable(mesh, value=0.0, **options):
    """Return a CellVariable on either library's mesh, from a number, an array or a function of place."""
    mesh = mesh.to_fipy() if isinstance(mesh, ef.Mesh) else mesh
    value = value(*mesh.cellCenters.value) if callable(value) else value
    return CellVariable(mesh=mesh, value=1.0 * value, **options)


def law(flux, boundary=None, **options):
    """Return the equation u_t + div flux = 0. `options` go to the GodunovTerm."""
    return TransientTerm() + GodunovTerm(flux, **options) + BoundaryEntropyTerm(flux, boundary)


def march(equation, u, dt, steps):
    """Take `steps` steps by FiPy's own solve, and return a copy of the values."""
    for _ in range(steps):
        if u.old is not u:
            u.updateOld()
        equation.solve(var=u, dt=dt)
    return u.value.copy()


def mass(u):
    """Return the integral of a CellVariable, with FiPy's cell volumes."""
    return float(np.asarray(u.mesh.cellVolumes) @ u.value)


def same(a, b, tolerance=1e-12):
    """Assert that a and b agree within an absolute tolerance."""
    np.testing.assert_allclose(a, b, rtol=0, atol=tolerance)

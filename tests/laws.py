"""Fluxes, and measures of error, that several test modules share."""

import numpy as np


def burgers(u):
    return u**2 / 2


def buckley_leverett(s):
    return s**2 / (s**2 + (1 - s) ** 2 / 2)


def traffic(r):
    return r * (1 - r)


def along(flux, *direction):
    return lambda u: tuple(d * flux(u) for d in direction)


def l1(sol, exact):
    return sol.error(exact, norm="L1")


def orders(errors, sizes):
    return -np.diff(np.log(errors)) / np.diff(np.log(sizes))


def steps(edges, values):
    """A function of x that takes `values` between `edges`."""
    return lambda x: np.asarray(values, float)[np.searchsorted(edges, x)]

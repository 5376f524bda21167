"""Stress laws of every shape, and six Riemann problems (the first two are Le Roux's, 1979, VII.2)."""

import numpy as np


def cubic(u):
    return u**3 / 3


def cable(stretch):
    return lambda u: 2 * u * (1 - 1 / np.sqrt(stretch**2 + u**2))


def gas(u):
    return -(u**-1.4)


LAWS = {
    "linear": lambda u: 4 * u,
    "cubic": cubic,
    "cable": cable(1.0),
    "gas": gas,
    "convex": np.exp,
    "softening": np.arcsinh,
    "wavy": lambda u: u + 0.18 * np.sin(5 * u),
    "table": lambda u: np.interp(u, [-30, -0.3, 0.1, 0.4, 30], [-60, -0.3, 0.1, 1.3, 20]),
    "kinked": lambda u: u + u**3 + 2 * np.minimum(u - 0.37, 0),
}

RIEMANN = {
    "A1": (cubic, (0, 0), (0, 1)),
    "A2": (cubic, (0, 0), (1, 0)),
    "A3": (cubic, (1, 0), (-1, 1)),
    "A4": (cable(1.0), (0, 0), (1, 0)),
    "A5": (cable(1.1), (1, 0), (-1, 1)),
    "A6": (gas, (1, 0), (4, 0)),
}

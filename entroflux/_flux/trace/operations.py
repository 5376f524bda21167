"""The operations that a flux may be made of: for each, its code and its partial derivatives."""

import math
from typing import Any

import numpy as np

from ..._core import Floats
from ..._core.jit import kernel

# {0}, {1}, {2} are the arguments and {r} the result. Truth values are 0.0 and 1.0.
OPERATIONS: dict[str, tuple[str, ...]] = {
    "add": ("{0} + {1}", "1.0", "1.0"),
    "multiply": ("{0} * {1}", "{1}", "{0}"),
    "divide": ("{0} / {1}", "1.0 / {1}", "-{r} / {1}"),
    "power": ("{0} ** {1}", "{1} * {0} ** ({1} - 1.0)", "{r} * math.log({0})"),
    "sqrt": ("math.sqrt({0})", "0.5 / {r}"),
    "cbrt": ("np.cbrt({0})", "1.0 / (3.0 * {r} * {r})"),
    "hypot": ("math.hypot({0}, {1})", "{0} / {r}", "{1} / {r}"),
    "exp": ("math.exp({0})", "{r}"),
    "expm1": ("math.expm1({0})", "{r} + 1.0"),
    "log": ("math.log({0})", "1.0 / {0}"),
    "log1p": ("math.log1p({0})", "1.0 / (1.0 + {0})"),
    "sin": ("sine({0}, 0.0)", "sine({0}, 0.5)"),
    "cos": ("sine({0}, 0.5)", "-sine({0}, 0.0)"),
    "tan": ("math.tan({0})", "1.0 + {r} * {r}"),
    "arcsin": ("math.asin({0})", "1.0 / math.sqrt(1.0 - {0} * {0})"),
    "arccos": ("math.acos({0})", "-1.0 / math.sqrt(1.0 - {0} * {0})"),
    "arctan": ("math.atan({0})", "1.0 / (1.0 + {0} * {0})"),
    "sinh": ("math.sinh({0})", "math.cosh({0})"),
    "cosh": ("math.cosh({0})", "math.sinh({0})"),
    "tanh": ("math.tanh({0})", "1.0 - {r} * {r}"),
    "arcsinh": ("math.asinh({0})", "1.0 / math.sqrt(1.0 + {0} * {0})"),
    "arctanh": ("math.atanh({0})", "1.0 / (1.0 - {0} * {0})"),
    "erf": ("math.erf({0})", "2.0 / math.sqrt(math.pi) * math.exp(-{0} * {0})"),
    "absolute": ("abs({0})", "1.0 if {0} >= 0.0 else -1.0"),
    "minimum": ("{0} if {0} <= {1} or {0} != {0} else {1}", "1.0 * ({0} <= {1})", "1.0 * ({0} > {1})"),
    "maximum": ("{0} if {0} >= {1} or {0} != {0} else {1}", "1.0 * ({0} >= {1})", "1.0 * ({0} < {1})"),
    "where": ("{1} if {0} != 0.0 else {2}", "", "1.0 * ({0} != 0.0)", "1.0 * ({0} == 0.0)"),
    "interp": ("interpolate(p, {0}, {1}, {2})[0]", "interpolate(p, {0}, {1}, {2})[1]"),
    "sign": ("1.0 * ({0} > 0.0) - 1.0 * ({0} < 0.0)",),
    "floor": ("np.floor({0})",),
    "less": ("1.0 * ({0} < {1})",),
    "less_equal": ("1.0 * ({0} <= {1})",),
    "equal": ("1.0 * ({0} == {1})",),
}

# Other NumPy functions, in terms of those above.
REWRITES: dict[str, Any] = {
    "subtract": lambda a, b: a + -1.0 * b,
    "negative": lambda a: -1.0 * a,
    "positive": lambda a: a,
    "square": lambda a: a * a,
    "reciprocal": lambda a: 1.0 / a,
    "float_power": lambda a, b: a**b,
    "fabs": np.absolute,
    "fmin": np.minimum,
    "fmax": np.maximum,
    "exp2": lambda a: 2.0**a,
    "log2": lambda a: np.log(a) / math.log(2),
    "log10": lambda a: np.log(a) / math.log(10),
    "expit": lambda a: 0.5 + 0.5 * np.tanh(0.5 * a),
    "remainder": lambda a, b: a - b * np.floor(a / b),
    "heaviside": lambda a, b: np.where(a == 0, b, a > 0),
    "greater": lambda a, b: np.less(b, a),
    "greater_equal": lambda a, b: np.less_equal(b, a),
    "not_equal": lambda a, b: np.equal(np.equal(a, b), 0.0),
    "logical_not": lambda a: np.equal(a, 0.0),
    "logical_and": lambda a, b: np.where(a, b != 0, 0.0),
    "logical_or": lambda a, b: np.where(a, 1.0, b != 0),
    "invert": np.logical_not,
    "bitwise_and": np.logical_and,
    "bitwise_or": np.logical_or,
}

_PI_HEAD = float(np.float32(math.pi))  # few digits, so that its multiples are exact
_PI_TAIL = (math.pi - _PI_HEAD) + math.sin(math.pi)
_TAYLOR = tuple((-1.0) ** k / math.factorial(2 * k + 1) for k in range(10, 0, -1))


@kernel(forceinline=True)
def sine(x: float, shift: float) -> float:
    """Return sin(x + shift pi) without branches, so that unlike the C library's it runs on SIMD lanes."""
    turns = np.rint(x * (1 / math.pi) + shift)
    r = (x - (turns - shift) * _PI_HEAD) - (turns - shift) * _PI_TAIL
    series = 0.0
    for coefficient in _TAYLOR:
        series = (series + coefficient) * (r * r)
    return (r + r * series) * (1.0 - 2.0 * abs(turns - 2.0 * np.rint(0.5 * turns)))


@kernel
def interpolate(p: Floats, x: float, start: float, length: float) -> tuple[float, float]:
    """Return the value and slope at x of a piecewise linear table, which is constant beyond its ends.

    The table starts at p[start], with `length` breakpoints followed by as many values.
    """
    first, n = int(start), int(length)
    lo, hi = first, first + n - 1
    if x < p[lo] or x > p[hi]:
        return p[(lo if x < p[lo] else hi) + n], 0.0
    while hi - lo > 1:
        middle = (lo + hi) >> 1
        if p[middle] <= x:
            lo = middle
        else:
            hi = middle
    slope = (p[hi + n] - p[lo + n]) / (p[hi] - p[lo])
    return (p[hi + n] if x == p[hi] else p[lo + n] + slope * (x - p[lo])), slope

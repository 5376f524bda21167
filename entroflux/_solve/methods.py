"""Which method solves which problem."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, unknown_name
from .._time.run import Run
from .catalogue import schemes

# The methods for each class of problem, the default first. "Term" is FiPy's base class.
_METHODS = {
    "ConservationLaw": ("volumes", "classic"),
    "Transport": ("volumes", "classic"),
    "Poisson": ("elements", "classic"),
    "Heat": ("elements", "classic"),
    "Wave": ("elements", "classic"),
    "NonlinearWave": ("systems",),
    "Cable": ("systems",),
    "FriedrichsSystem": ("systems",),
    "Term": ("terms",),
}
_MODULES = {
    "volumes": ".._volumes.scalar.start",
    "elements": ".._elements.start",
    "classic": ".._classic.start",
    "systems": ".._classic.systems.start",
    "terms": "..terms._equation",
}


def kind_of(problem: Any) -> str:
    """The name of the class in the table that `problem` belongs to."""
    for base in type(problem).__mro__:
        if base.__name__ in _METHODS and base.__module__.split(".")[0] in ("entroflux", "fipy"):
            return base.__name__
    raise InputError(
        f"solve needs a problem, such as ef.ConservationLaw(...), or a FiPy equation, not {problem!r:.80}."
    )


def choose(problem: Any, method: Any, options: Mapping[str, Any]) -> str:
    """The method that the user named, or the one that has their scheme, or the default."""
    known = _METHODS[kind_of(problem)]
    if method is not None:
        if not isinstance(method, str) or method not in known:
            raise unknown_name(f"method for {type(problem).__name__}:", method, known)
        return method
    if "scheme" in options and "classic" in known:
        if _module("classic").takes(problem, **options):
            return "classic"
        if isinstance(options["scheme"], str) and options["scheme"] not in (rows := schemes(problem)):
            raise unknown_name(
                f"scheme for {type(problem).__name__}:", options["scheme"], [r.name for r in rows]
            )
    return known[0]


def entry_point(
    method: str, options: Mapping[str, Any], common: list[str]
) -> tuple[Callable[..., Run], dict[str, Any]]:
    """The `start` of `method` if it takes `options`, and those of them that are not its defaults.

    `common` names the options that every method has, for the message.
    """
    start = _module(method).start
    parameters = [p for p in list(inspect.signature(start).parameters.values())[2:] if p.name != "comm"]
    named = [p.name for p in parameters if p.kind is not p.VAR_KEYWORD]
    for name in options:
        if name not in named and len(named) == len(parameters):
            raise unknown_name("option for this problem and scheme:", name, [*named, *common])
    for p in parameters:
        if p.name in named and p.default is p.empty and p.name not in options:
            raise InputError(f"To solve this problem, give {p.name}= too.")
    defaults = {p.name: p.default for p in parameters}
    return start, {k: v for k, v in options.items() if not (np.isscalar(v) and v == defaults.get(k))}


def _module(method: str) -> Any:
    return importlib.import_module(_MODULES[method], __package__)

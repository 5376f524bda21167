"""The table of methods: which problems each solves, which options it takes, and what it can do.

A new method is a module with a function `start(problem, t_end, **options)` that returns a `Run`, and
one row of `METHODS`. The module is imported on first use, since some methods load heavy libraries.
"""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._core import InputError, unknown_name
from .._core.mpi import Communicator
from .._time.run import Run
from .catalogue import schemes

REQUIRED = object()  # stands for the default of an option that must be given

# The arguments that `solve` handles itself, whatever the method.
DRIVER_OPTIONS = (
    "t_end", "method", "save_every", "output", "progress", "probes", "history",
    "checkpoint", "checkpoint_every", "resume", "parallel",
)  # fmt: skip


@dataclass(frozen=True)
class Method:
    """A row of the table of methods.

    Attributes
    ----------
    name : the value of `solve(method=)`.
    module : the module that holds `start`, relative to the package.
    problems : the names of the classes that the method solves. "Term" is FiPy's base class.
    options : the keywords of `start`, with their defaults.
    steady_problems : those of `problems` that never depend on time.
    steady_option : the option that asks for the steady state of a problem that depends on time.
    detects_steady : only `start` can tell whether a problem depends on time.
    runs_on_ranks : `start` takes a communicator after `t_end`, and may split the run.
    claims_schemes : the module's `takes(problem, **options)` says whether a named scheme goes to this
        method and not to the default one. Each scheme has further options, which `start` checks.
    changes_problem : a run updates the problem's own variables.
    """

    name: str
    module: str
    problems: tuple[str, ...]
    options: Mapping[str, Any]
    steady_problems: tuple[str, ...] = ()
    steady_option: str = ""
    detects_steady: bool = False
    runs_on_ranks: bool = False
    claims_schemes: bool = False
    changes_problem: bool = False

    def load(self) -> Any:
        """Import and return the method's module."""
        return importlib.import_module(f"..{self.module}", __package__)

    def check_options(self, options: Mapping[str, Any]) -> None:
        """Refuse an option that the method does not know, or the lack of one that it requires."""
        for name in options:
            if name not in self.options and not self.claims_schemes:
                known = [*self.options, *DRIVER_OPTIONS]
                raise unknown_name("option for this problem and scheme:", name, known)
        for name, default in self.options.items():
            if default is REQUIRED and name not in options:
                raise InputError(f"To solve this problem, give {name}= too.")

    def without_defaults(self, options: Mapping[str, Any]) -> dict[str, Any]:
        """Return those of `options` that differ from the method's defaults."""
        return {k: v for k, v in options.items() if not (np.isscalar(v) and v == self.options.get(k))}

    def start(self, problem: Any, t_end: float | None, comm: Communicator | None, options: Any) -> Run:
        """Start a run, which is split among the ranks of `comm` if the method can do that."""
        ranks = (comm,) if self.runs_on_ranks else ()
        return self.load().start(problem, t_end, *ranks, **options)


_LAWS = ("ConservationLaw", "Transport")
_SECOND_ORDER = ("Poisson", "Heat", "Wave")
_STEPPING = {"order": None, "scheme": None, "dt": None, "cfl": None, "unsafe": False}
_EXPLICIT = _STEPPING | {"local_steps": None, "entropy": False}
_VOLUMES = _EXPLICIT | {"steady": False}
_ELEMENTS = _STEPPING | dict.fromkeys(["theta", "tolerance", "lumped", "solver", "adapt", "max_cells"])
_SYSTEMS = _STEPPING | {"averaged": None}
_TERMS = _EXPLICIT | {"var": None, "time": None, "solver": None, "sweeps": 1}

# The first row that solves a problem is its default method.
_ROWS = (
    Method("volumes", "_volumes.scalar.start", _LAWS, _VOLUMES, steady_option="steady", runs_on_ranks=True),
    Method("elements", "_elements.start", _SECOND_ORDER, _ELEMENTS, steady_problems=("Poisson",)),
    Method(
        "classic",
        "_classic.start",
        _LAWS + _SECOND_ORDER,
        {"scheme": REQUIRED},
        steady_problems=("Poisson",),
        claims_schemes=True,
    ),
    Method("systems", "_classic.systems.start", ("NonlinearWave", "Cable", "FriedrichsSystem"), _SYSTEMS),
    Method("terms", "terms._equation", ("Term",), _TERMS, detects_steady=True, changes_problem=True),
)
METHODS = {row.name: row for row in _ROWS}


def kind_of(problem: Any) -> str:
    """Return the name by which the table knows the class of `problem`."""
    for base in type(problem).__mro__:
        is_listed = any(base.__name__ in row.problems for row in METHODS.values())
        if is_listed and base.__module__.split(".")[0] in ("entroflux", "fipy"):
            return base.__name__
    raise InputError(
        f"solve needs a problem, such as ef.ConservationLaw(...), or a FiPy equation, not {problem!r:.80}."
    )


def choose_method(problem: Any, name: Any, options: Mapping[str, Any]) -> Method:
    """Return the method called `name`. For None, return the one that claims the scheme, or the default."""
    rows = [row for row in METHODS.values() if kind_of(problem) in row.problems]
    if name is not None:
        if not isinstance(name, str) or METHODS.get(name) not in rows:
            raise unknown_name(f"method for {type(problem).__name__}:", name, [row.name for row in rows])
        return METHODS[name]
    scheme = options.get("scheme")
    claimants = [row for row in rows if row.claims_schemes and scheme is not None]
    for row in claimants:
        if row.load().takes(problem, **options):
            return row
    # The default method would refuse an unknown name too, but would list only its own schemes.
    if claimants and isinstance(scheme, str) and scheme not in (known := schemes(problem)):
        raise unknown_name(f"scheme for {type(problem).__name__}:", scheme, [row.name for row in known])
    return rows[0]

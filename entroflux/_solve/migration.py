"""What checkpoints of format 1 hold, and how that maps onto the present code.

Every release must resume the checkpoints of earlier ones. When the code changes, add one line to a
table here; nothing else needs to know the past.

A checkpoint holds a header, the arrays of the run's `state()`, and a fingerprint of its problem.

The fingerprint is a dict of marks. A mark's name is the path to a datum, joined by dots, from one of
the roots "mesh", "method" and "problem": "problem.boundary.left.g". The k-th sample of a function
is "problem.flux#k". A function that cannot be sampled has the mark "problem.forms.", which holds its
bytecode in hexadecimal, and marks "problem.forms.0" and so on, which hold its literals.

The state arrays of the first release have these keys, among others for optional features:

    finite volumes    u, tally, boundary, balance, balance_crossed; then coverage and control (explicit),
                      diffusion and diffusion_rates, or newton and repairs (implicit)
    finite elements   u, solver, tally; then change and passed (heat), or momentum and edge_rate (waves)
    classic schemes   u, numbers, leaving, balance, balance_crossed (laws); levels, level, dt (waves)
    systems           cells, ends, table, record (non-linear waves); levels, record (Friedrichs)
    FiPy equations    u, tally; or those of the finite volumes, if compiled
"""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from .._core import Array
from .._problems.scheme import class_names

Marks = dict[str, Any]

# Header keys that the first checkpoints lack, with the values to assume.
HEADER_DEFAULTS = {"python": None, "declared_signatures": False}

# State entries that were added or renamed, each with the function that makes it from an older state:
#     "rejected": lambda old: np.zeros(1),
#     "counters": lambda old: old["tally"],
# A new layout takes a new key, so that the key tells which layout an array has.
STATE_ENTRIES: dict[str, Callable[[dict[str, Array]], Array]] = {
    "source_ends": lambda old: np.array([-np.inf, np.inf]),
    "totals": lambda old: np.array([np.inf, np.inf, np.inf, 0.0]),
    "fipy_checks": lambda old: np.array([-np.inf, np.inf, 0.0, 0.0, np.inf]),
    "heat_bounds": lambda old: np.array([-np.inf, np.inf, 0.0]),
    "unseen": lambda old: np.zeros((2, 3)),
    "wave_level": lambda old: np.zeros(2),
    "wave_parabola": lambda old: np.zeros((2, len(old["u"]))),
}

# Arguments that were added to a problem, condition or term, with their defaults: ("Heat", "cooling"): 0.
# An argument at this value leaves no mark. The class may be a base class.
ADDED_ARGUMENTS: dict[tuple[str, str], Any] = {}

# Arguments that a class keeps under another name than the stored one: ("Heat", "forcing"): "source".
RENAMED_ARGUMENTS: dict[tuple[str, str], str] = {}


class StoredState(dict[str, Array]):
    """The state arrays of a checkpoint. Indexing makes any missing entry that `STATE_ENTRIES` lists."""

    def __missing__(self, key: str) -> Array:
        return STATE_ENTRIES[key](self)


def stored_arguments(owner: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """Return the `arguments` of `owner` under their stored names, without added ones at their defaults."""
    classes = class_names(owner)
    renamed = {name: stored for (kind, name), stored in RENAMED_ARGUMENTS.items() if kind in classes}
    defaults = {name: default for (kind, name), default in ADDED_ARGUMENTS.items() if kind in classes}
    unmarked = [name for name in defaults if _is_default(arguments.get(name), defaults[name])]
    return {renamed.get(name, name): value for name, value in arguments.items() if name not in unmarked}


def _is_default(value: Any, default: Any) -> bool:
    """Return whether `value`, which may be any datum, equals the plain value `default`."""
    if isinstance(default, tuple):
        same_length = isinstance(value, tuple | list) and len(value) == len(default)
        return same_length and all(map(_is_default, value, default))
    return value is default or (np.isscalar(value) and value == default)


def name_says_state_first(name: str) -> bool:
    """Return whether a checkpoint without "declared_signatures" sampled this function as one of the state.

    Such checkpoints went by the mark's name, so they took a boundary called "flux" for a flux too.
    """
    return bool({"flux", "stress"} & set(name.split(".")))


def words_of(name: str) -> list[str]:
    """Return the path in the name of a mark, root first, for use in a message."""
    return [word for word in name.split("#")[0].split(".") if word]


def without_bytecode(marks: Marks) -> Marks:
    """Return `marks` without the bytecode and literals of functions, which vary with Python's version."""
    patterns = [
        re.escape(name) + r"(\d+(\..*)?)?"
        for name, mark in marks.items()
        if name.endswith(".") and name != "mesh." and re.fullmatch("[0-9a-f]+( .*)?", str(mark))
    ]
    return {name: mark for name, mark in marks.items() if not any(re.fullmatch(p, name) for p in patterns)}

"""Axes to draw a study on."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np


@contextlib.contextmanager
def canvas(path: Any, ax: Any) -> Iterator[Any]:
    """`ax` or new axes, whose figure is saved afterwards if there is a `path`."""
    from .._results.files import atomic, writable
    from .._results.plot import PICTURES, new_axes

    target = None if path is None else writable(path, "the picture", PICTURES)
    ax = new_axes(np.ones(1), screen=target is None) if ax is None else ax
    yield ax
    if target:
        with atomic(target) as file:
            ax.figure.figure.savefig(file, format=target.suffix[1:].lower(), dpi=180, bbox_inches="tight")

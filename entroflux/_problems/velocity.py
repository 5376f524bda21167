"""Velocities that are given by their flow through the faces."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class FaceFlux:
    """A velocity v given by the integral of v.n over each face, with n = `mesh.face_normals`.

    `values` is an array with one entry for each face, or a function of t that returns one.
    """

    values: Any


@dataclass(frozen=True, eq=False)
class StreamFunction:
    """The plane velocity (d psi/dy, -d psi/dx), free of divergence to round-off.

    `psi` is a function of x, y and t, or an array with one entry for each node.
    """

    psi: Callable[..., Any] | Any

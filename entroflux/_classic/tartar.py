"""Tartar's shift (Le Roux 1979, ch. III): in a frame that moves left fast enough, any flux rises.

v solves the law with the flux f(v) + c v, and u(x, t) = v(x + c t, t).
"""

import copy
from typing import Any

import numpy as np

from .._core.errors import InputError, number
from .._core.types import Floats
from .._results.report import Report
from . import hypotheses
from .component import Component
from .conservation import ConservationRun
from .faces import Line
from .stepping import towards


class ShiftedRun(ConservationRun):
    """The frame is put back by a cell whenever it has moved by one, which costs no accuracy.

    What is left of the shift is interpolated when values are read.
    """

    def __init__(self, problem: Any, *arguments: Any, shift: Any = None) -> None:
        dim = problem.mesh.dim
        parts = shift if isinstance(shift, tuple | list) else [shift] * dim
        if len(parts) != dim:
            raise InputError(f"The shift has {len(parts)} components, but {dim} are needed.")
        self._shifts = [None if c is None else number(c, "shift", least=0) for c in parts]
        super().__init__(problem, *arguments)

    def _shift(self, j: int) -> float:
        if (c := self._shifts[j]) is None:
            c = self._shifts[j] = max(0.0, -Component(self._problem, j).curve(*self._bounds).slopes[0])
        return c

    def _component(self, j: int) -> Component:
        return Component(self._problem, j, self._shift(j))

    def _curve(self, j: int) -> Any:
        if hypotheses.is_transport(self._problem):
            return Line(self._problem.parsed.velocity.constant[j] + self._shift(j))
        return super()._curve(j)

    def _moved(self, t: float) -> tuple[Floats, Floats]:
        """The whole cells and the rest by which the frame has moved in each direction."""
        cells = np.array([self._shift(j) * t / h for j, h in enumerate(self._lattice.spacing)])
        whole = np.floor(cells + 1e-6)
        return whole, np.where(cells - whole > 1e-6, cells - whole, 0)

    def _slid(self, cells: Floats) -> tuple[Floats, list[Floats]]:
        """The values moved left by at most one cell in each direction, and the fluxes of that move."""
        u, fluxes = self._u, []
        for axis, part in zip(self._axes(0.0, self.t), cells, strict=True):
            fluxes.append(axis.close(-part * axis.faces(u).right))
            u = u - axis.difference(fluxes[-1])
        return u, fluxes

    def step(self, until: float) -> None:
        before = self._moved(self.t)[0]
        cells_per_time = max(self._shift(j) / h for j, h in enumerate(self._lattice.spacing))
        if cells_per_time and (self._forced or not all(self._lattice.periodic)):
            until = towards(self.t, 1 / cells_per_time, until)[1]  # ends and sources stay behind the frame
        super().step(until)
        behind = self._moved(self.t)[0] - before
        while behind.max() > 0:
            self._u, fluxes = self._slid(np.clip(behind, 0, 1))
            self._book(fluxes)
            behind -= 1

    def _values(self) -> Floats:
        return self._slid(self._moved(self.t)[1])[0]

    def report(self) -> Report:
        kept = copy.deepcopy(self._balance.state())
        self._book(self._slid(self._moved(self.t)[1])[1])
        report = super().report()
        self._balance.restore(kept)
        return report

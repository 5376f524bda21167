"""Tartar's shift (Le Roux 1979, ch. III): in a frame that moves left fast enough, any flux rises.

v solves the law with the flux f(v) + c v, and u(x, t) = v(x + c t, t).
"""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Floats, InputError, number
from .._problems.conditions import Kind
from .._results.report import Report
from .._time.control import reciprocal
from .component import FluxComponent
from .conservation import ConservationRun
from .faces import Axis

_WHOLE = 1e-6  # of a cell; a displacement this close to a whole number of cells is that number


class ShiftedRun(ConservationRun):
    """A run in the moving frame. `shift` is c: one number, one for each direction, or None for the least.

    The frame is put back by a cell whenever it has moved by one, which costs no accuracy. The rest of its
    displacement is interpolated when values are read.
    """

    def __init__(self, problem: Any, *arguments: Any, shift: Any = None) -> None:
        dim = problem.mesh.dim
        parts = shift if isinstance(shift, tuple | list) else [shift] * dim
        if len(parts) != dim:
            raise InputError(f"The shift has {len(parts)} components, but {dim} are needed.")
        self._shifts = [None if c is None else number(c, "shift", least=0) for c in parts]
        super().__init__(problem, *arguments)
        self._cell_time = reciprocal(max(self._shift(j) / h for j, h in enumerate(self._lattice.spacing)))
        self._control.require_progress(0.0, self._cell_time, "The frame moves by a cell in that time.")

    def _shift(self, j: int) -> float:
        if (c := self._shifts[j]) is None:
            least_slope = FluxComponent(self._problem, j).curve(*self._data_range).slopes[0]
            c = self._shifts[j] = max(0.0, -least_slope)
        return c

    def _displacement(self) -> tuple[Floats, Floats]:
        """Return how far the frame has moved in each direction: in whole cells, and the fraction left."""
        cells = np.array([self._shift(j) * self.t / h for j, h in enumerate(self._lattice.spacing)])
        whole = np.floor(cells + _WHOLE)
        return whole, np.where(cells - whole > _WHOLE, cells - whole, 0)

    def _with_mean_ghosts(self, axis: Axis, moved: float, part: float) -> Axis:
        """Return `axis` with the data's means, if it needs them, over a move by `part` of a cell."""
        if self._boundary.steady or not part:
            return axis
        t, dt = (cells * axis.h / self._shift(axis.index) for cells in (moved, part))
        if (rule := self._control.mean_rule(t, dt)) is None:
            return axis
        mean = self._boundary.during(Kind.VALUE, t, dt, rule)[0][axis.index]
        return replace(axis, ghosts=np.where(np.isnan(axis.ghosts), np.nan, mean))

    def _move_left(self, moved: Floats, cells: Floats) -> tuple[Floats, list[Floats]]:
        """Return the values moved left by `cells`, at most 1 in each direction, and the fluxes used.

        `moved` counts the cells by which they have been moved before.
        """
        u, fluxes = self._u, []
        for axis, start, part in zip(self._axes(0.0, self.t), moved, cells, strict=True):
            axis = self._with_mean_ghosts(axis, start, part)
            fluxes.append(axis.grid_flux(-part * axis.faces(u).right))
            u = u - axis.difference(fluxes[-1])
        return u, fluxes

    def step(self, until: float) -> None:
        before = self._displacement()[0]
        if self._has_source or not all(self._lattice.periodic):  # ends and sources do not move with the frame
            until = self._control.next_step(self.t, self._cell_time, until, keep_length=True).end
        super().step(until)
        behind = self._displacement()[0] - before
        while behind.max() > 0:
            self._u, fluxes = self._move_left(before, np.clip(behind, 0, 1))
            self._record(fluxes)
            before, behind = before + 1, behind - 1

    def fields(self) -> dict[str, Floats]:
        return {**super().fields(), "u": self._lattice.flatten(self._move_left(*self._displacement())[0])}

    def report(self) -> Report:
        # The interpolation moves mass through the ends, which counts for this report alone.
        balance = copy.deepcopy(self._balance.state())
        self._record(self._move_left(*self._displacement())[1])
        report = super().report()
        self._balance.restore(balance)
        return report

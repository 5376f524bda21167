"""Scalar conservation laws and transport."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.errors import InputError, place
from .._core.functions import Function
from .._core.types import Indices
from .._flux.tabulate import sample
from .conditions import Dirichlet, FaceData, Influx, Neumann, Open, Robin, patches
from .data import Data, by_region
from .problem import Problem
from .velocity import Velocity


class Law(Problem):
    """capacity u_t + div f(u, x, t) = div(diffusion grad u) + source - decay u."""

    conservative = True
    _flux: Function
    _region_fluxes: dict[str, Function]  # empty unless the flux is given by region
    _region: Indices  # for each cell, its position in `_region_fluxes`

    def __init__(
        self,
        mesh: Any,
        velocity: Any,
        initial: Any,
        boundary: Any,
        source: Any,
        diffusion: Any,
        capacity: Any,
        decay: Any,
    ) -> None:
        super().__init__(mesh)
        mesh = self.mesh
        self.velocity, self.initial, self.boundary = velocity, initial, boundary
        self.source, self.diffusion, self.capacity = source, diffusion, capacity
        self._velocity = None if velocity is None else Velocity(velocity, mesh)
        self._initial = Data(initial, mesh, "initial value")
        self._source = Data(0 if source is None else source, mesh, "source", "uxyzt", default=0.0)
        if isinstance(diffusion, tuple):
            raise InputError(
                f"The diffusion of a law is the same in all directions, so it cannot be {diffusion!r:.60}. "
                "For a linear problem, ef.Heat takes a tensor and a velocity."
            )
        self._diffusion = Data(0 if diffusion is None else diffusion, mesh, "diffusion", "uxyzt")
        self._capacity = Data(capacity, mesh, "capacity", "xyz")
        self._decay = Data(decay, mesh, "decay", default=0.0)
        self._patches = patches(mesh, boundary, Open())
        self._region_fluxes = {}
        self._check_data()

    def _check_data(self) -> None:
        u = self._initial.on_cells()
        self._source.on_cells(0.0, u)
        self._decay.on_cells()
        for data, values, rule in (
            (self._capacity, capacity := self._capacity.on_cells(), capacity > 0),
            (self._diffusion, diffusion := self._diffusion.on_cells(0.0, u), diffusion >= 0),
        ):
            if not rule.all():
                cell = rule.argmin()
                raise InputError(
                    f"The {data.what} is {values[cell]:.6g} at {place(self.mesh.cell_centers[cell])}. "
                    f"It must be {'positive' if data is self._capacity else 'positive or zero'}."
                )
        for patch in self._patches:
            condition = patch.condition
            if isinstance(condition, Neumann | Robin) and self._diffusion.is_zero:
                raise InputError(
                    f"{type(condition).__name__} on {patch.name!r} prescribes a diffusive flux, but there is "
                    "no diffusion. Give a value, ef.Open(), ef.Wall() or ef.Influx(g)."
                )
            if isinstance(condition, Dirichlet | Influx | Neumann | Robin):
                FaceData(condition.g, self.mesh, patch).on_faces()

    @property
    def _components(self) -> int:
        """How many components the flux function returns: one if a velocity gives the direction."""
        return self.mesh.dim if self._velocity is None else 1

    def _function(self, flux: Any, what: str) -> Function:
        """The flux as a `Function`, tried once so that a wrong one fails at once."""
        if isinstance(flux, tuple | list) and flux and all(map(callable, flux)):
            parts = [Function(part, what, self.mesh.dim, "uxyzt", state_first=True) for part in flux]
            function = Function.stacked(parts)
        elif callable(flux):
            function = Function(flux, what, self.mesh.dim, "uxyzt", state_first=True)
        else:
            raise InputError(
                f"The {what} must be a function of u, such as lambda u: u**2 / 2, not {flux!r:.80}."
            )
        cells = np.linspace(0, self.mesh.n_cells - 1, 5).astype(int)
        points = self.mesh.cell_centers[cells]
        sample(function, points, 0.0, self._initial.at(points, cells), self._components)
        return function


class ConservationLaw(Law):
    """capacity u_t + div flux(u, x, t) = div(diffusion grad u) + source(u, x, t).

    Parameters
    ----------
    mesh
        An entroflux, FiPy, scikit-fem or meshio mesh.
    flux
        A NumPy function of the state, and of any of x, y, z, t, with one component for each
        direction; or a dict of such functions by region, joined by demand and supply.
    initial
        The values at t = 0, taken at the cell centres.
    boundary
        One condition, or a dict of them by name. Faces that it leaves out are `Open`.
    source, diffusion
        Data that may depend on u too. The diffusion may vanish.
    capacity
        A positive factor that does not change in time, such as a porosity.
    velocity
        As for `Transport`. If given, `flux` is a scalar g(u), and the flux is velocity times g.
    """

    def __init__(
        self,
        mesh: Any,
        flux: Any,
        initial: Any,
        boundary: Any = None,
        source: Any = 0,
        diffusion: Any = 0,
        *,
        capacity: Any = 1,
        velocity: Any = None,
    ) -> None:
        super().__init__(mesh, velocity, initial, boundary, source, diffusion, capacity, 0)
        self.flux = flux
        if isinstance(flux, Mapping):
            self._region = by_region(flux, self.mesh, "flux")
            self._region_fluxes = {str(k): self._function(f, f"flux in {str(k)!r}") for k, f in flux.items()}
            self._flux = next(iter(self._region_fluxes.values()))
        else:
            self._flux = self._function(flux, "flux")
        self._freeze()


class Transport(Law):
    """capacity u_t + div(velocity u) = div(diffusion grad u) + source - decay u.

    With `conservative=False`, velocity . grad u stands in place of div(velocity u).

    The velocity is a tuple of data, a function of x, y, z, t, an array (n, dim) by cell or by node,
    a dict by region, a `FaceFlux` or a `StreamFunction`. The rest is as for `ConservationLaw`.
    """

    def __init__(
        self,
        mesh: Any,
        velocity: Any,
        initial: Any,
        boundary: Any = None,
        source: Any = 0,
        diffusion: Any = 0,
        conservative: bool = True,
        *,
        decay: Any = 0,
        capacity: Any = 1,
    ) -> None:
        if velocity is None:
            raise InputError("Transport needs a velocity, such as (1, 0) or lambda x, y: (-y, x).")
        super().__init__(mesh, velocity, initial, boundary, source, diffusion, capacity, decay)
        self.conservative, self.decay = bool(conservative), decay
        self._flux = self._function(lambda u: u, "flux")
        self._freeze()

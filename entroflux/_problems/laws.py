"""Scalar conservation laws and transport."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._core import Function, InputError, format_point
from .._mesh.mesh import Mesh
from .boundary import ParsedPatch, Patch, patches
from .conditions import Kind, Open
from .data import Data, by_region
from .mesh_functions import IndexedFlux, checked_flux
from .problem import Parsed, Problem
from .velocity import Velocity

_TYPICAL_STATES = 8  # of the initial values, near which the flux is searched for narrow extrema


class ParsedLaw(Parsed):
    """The data of capacity u_t + div f(u, x, t) = div(diffusion grad u) + source - decay u.

    Attributes
    ----------
    flux : the flux function; with a flux by region, that of the first region.
    components : how many values the flux function returns: one if `velocity` gives the direction.
    region_fluxes : the flux function of each region by name; empty unless the flux is by region.
    region : for each cell, the position of its region in `region_fluxes`.
    """

    def __init__(
        self,
        mesh: Mesh,
        flux: Any,
        velocity: Velocity | None,
        initial: Any,
        boundary: list[Patch],
        source: Any = 0,
        diffusion: Any = 0,
        capacity: Any = 1,
        decay: Any = 0,
    ) -> None:
        if isinstance(diffusion, tuple):
            raise InputError(
                f"The diffusion of a law is the same in all directions, so it cannot be {diffusion!r:.60}. "
                "For a linear problem, ef.Heat takes a tensor and a velocity."
            )
        self.mesh, self.velocity = mesh, velocity
        self.components = mesh.dim if velocity is None else velocity.flux_components
        self.initial = Data(initial, mesh, "initial value")
        self.source = Data(
            0 if source is None else source, mesh, "source", "uxyzt", default=0.0, is_source=True
        )
        self.diffusion = Data(0 if diffusion is None else diffusion, mesh, "diffusion", "uxyzt")
        self.capacity = Data(capacity, mesh, "capacity", "xyz", positive=True)
        self.decay = Data(decay, mesh, "decay", default=0.0)
        self.patches = [ParsedPatch(patch, mesh) for patch in boundary]
        self._check_data()
        self.region_fluxes: dict[str, Function] = {}
        if isinstance(flux, Mapping):
            self.region = by_region(flux, mesh, "flux")
            self.region_fluxes = {str(k): self._read_flux(f, f"flux in {str(k)!r}") for k, f in flux.items()}
            if any(isinstance(part, IndexedFlux) for part in self.region_fluxes.values()):
                raise InputError("A flux by region cannot hold arrays. Let it depend on x, y and z instead.")
        self.flux = next(iter(self.region_fluxes.values()), None) or self._read_flux(flux, "flux")

    @property
    def fluxes(self) -> list[Function]:
        """Return the flux functions of all regions, or the only one."""
        return list(self.region_fluxes.values()) or [self.flux]

    @property
    def flux_needs(self) -> frozenset[str]:
        """Return the letters that the flux, with its velocity, depends on."""
        return frozenset().union(*(part.needs for part in (*self.fluxes, self.velocity) if part is not None))

    def functions(self) -> Iterator[Function]:
        yield from self.fluxes
        for data in (self.velocity, self.source, self.diffusion, self.decay):
            yield from data.functions() if data else ()

    def _check_data(self) -> None:
        """Evaluate each datum once, so that a wrong one fails when the problem is made."""
        u = self.initial.on_cells()
        levels = np.unique(u[:: 1 + len(u) // 4096])
        self._typical_states = levels[np.unique(np.linspace(0, len(levels) - 1, _TYPICAL_STATES).astype(int))]
        for data in (self.source, self.decay, self.capacity):
            data.on_cells(0.0, u)
        if (diffusion := self.diffusion.on_cells(0.0, u)).min() < 0:
            raise InputError(
                f"The diffusion is {diffusion.min():.6g} at "
                f"{format_point(self.mesh.cell_centers[diffusion.argmin()])}. It must be positive or zero."
            )
        for patch in self.patches:
            if patch.kind is Kind.DIFFUSIVE_FLUX and self.diffusion.is_zero:
                raise InputError(
                    f"{type(patch.condition).__name__} on {patch.name!r} prescribes a diffusive flux, but "
                    "there is no diffusion. Give a value, ef.Open(), ef.Wall() or ef.Influx(g)."
                )
            if patch.g:
                values = patch.g.on_faces(patch.faces)
                self._typical_states = np.union1d(self._typical_states, values[: patch.kind is Kind.VALUE])

    def _read_flux(self, flux: Any, what: str) -> Function:
        """Return `flux` as a `Function`, after trying it in a few cells."""
        if isinstance(flux, tuple | list) and flux and all(map(callable, flux)):
            parts = [Function(part, what, self.mesh.dim, "uxyzt", state_first=True) for part in flux]
            function = Function.stacked(parts)
        elif callable(flux):
            function = Function(flux, what, self.mesh.dim, "uxyzt", state_first=True)
        else:
            raise InputError(
                f"The {what} must be a function of u, such as lambda u: u**2 / 2, not {flux!r:.80}."
            )
        function.typical_states = self._typical_states
        return checked_flux(function, self.mesh, self.initial.at, self.components)


class Law(Problem):
    """A scalar conservation law. Unless `conservative`, v . grad u stands in place of div(v u)."""

    parsed: ParsedLaw
    conservative = True

    def _parse(self, flux: Any, velocity: Any, initial: Any, boundary: Any, **data: Any) -> None:
        """Keep the arguments under their own names, and parse them."""
        vars(self).update(velocity=velocity, initial=initial, boundary=boundary, **data)
        flow = None if velocity is None else Velocity(velocity, self.mesh)
        self.parsed = ParsedLaw(self.mesh, flux, flow, initial, patches(self.mesh, boundary, Open()), **data)


class ConservationLaw(Law):
    """State the law capacity u_t + div flux(u, x, t) = div(diffusion grad u) + source(u, x, t).

    Parameters
    ----------
    mesh
        An entroflux, FiPy, scikit-fem or meshio mesh.
    flux
        A NumPy function of the state, and of any of x, y, z, t, with one component for each
        direction; or a dict of such functions by region, joined by demand and supply.
    initial
        The values at t = 0. A function is taken at the cell centres, or as means where cells are too coarse.
    boundary
        One condition, or a dict of them by name. Faces that it leaves out are `Open`.
    source, diffusion
        Data that may depend on u too. The diffusion may vanish.
    capacity
        A positive factor that does not change in time, such as a porosity.
    velocity
        As for `Transport`. If given, `flux` is a scalar g(u), and the flux is velocity times g.

    Examples
    --------
    A shock of Burgers' equation enters from the left, at the speed 1/2.

    >>> import entroflux as ef
    >>> law = ef.ConservationLaw(ef.interval(100), lambda u: u**2 / 2, 0, {"left": 1})
    >>> ef.solve(law, t_end=1).at([0.4, 0.6]).round(6).tolist()
    [1.0, 0.0]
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
        super().__init__(mesh)
        self.flux = flux
        self._parse(flux, velocity, initial, boundary, source=source, diffusion=diffusion, capacity=capacity)


class Transport(Law):
    """State the law capacity u_t + div(velocity u) = div(diffusion grad u) + source - decay u.

    Parameters
    ----------
    mesh, initial, boundary, source, diffusion, capacity
        As for `ConservationLaw`.
    velocity
        A tuple of data, a function of x, y, z, t, an array (n, dim) by cell or by node, a dict by
        region, a `FaceFlux` or a `StreamFunction`.
    conservative
        If False, velocity . grad u stands in place of div(velocity u).
    decay
        The rate of first-order loss, which may depend on x, y, z and t.

    Examples
    --------
    >>> import entroflux as ef
    >>> plume = ef.Transport(ef.rectangle((20, 4)), (2, 0), 0, {"left": 1})
    >>> round(ef.solve(plume, t_end=0.25).integral(), 6)
    0.5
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
        super().__init__(mesh)
        self.conservative = bool(conservative)
        data = {"source": source, "diffusion": diffusion, "capacity": capacity, "decay": decay}
        self._parse(lambda u: u, velocity, initial, boundary, **data)

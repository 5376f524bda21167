"""Ready-made fluxes, and fluxes from tables. Each call returns a plain NumPy function of u."""

from ._named import buckley_leverett, burgers, kpp, traffic

__all__ = ["buckley_leverett", "burgers", "kpp", "traffic"]

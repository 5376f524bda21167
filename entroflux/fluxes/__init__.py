"""Ready-made fluxes, and fluxes from tables. A flux from here is a plain NumPy function of u."""

from ._columns import read_columns
from ._named import buckley_leverett, burgers, kpp, traffic
from ._tables import fractional_flow, read_table, table

__all__ = [
    "buckley_leverett",
    "burgers",
    "fractional_flow",
    "kpp",
    "read_columns",
    "read_table",
    "table",
    "traffic",
]

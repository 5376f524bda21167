"""What every package needs. Errors, array types, users' functions and the cache are imported from here.

Compilation, SIMD, threads, MPI and linear solvers are imported from their own modules.
"""

from .cache import Cache
from .errors import Alert, InputError, MeshError, SolverError, format_point, number, unknown_name
from .functions import AXES, DataError, Function, NotFinite, components, finite, floats, is_function
from .types import Array, Floats, Indices

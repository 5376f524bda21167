"""Generation of machine code for the traced functions g_k(u) and their slopes.

The code depends on the form of the functions alone: numbers are parameters, so a sweep over them
compiles nothing. Kernels reach it through its address, so they are compiled once for all fluxes.
"""

import functools
import hashlib
import importlib.util
import os
import sys
import tempfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._core import Floats
from ..._core.jit import cache_folder, intrinsic, kernel
from .operations import OPERATIONS
from .tracer import Tape

_HEADER = """import math
import numpy as np
from entroflux._core.jit import callback
from entroflux._flux.trace.operations import interpolate, sine
"""
_FUNCTION = """
@callback("void(intp, CPointer(f8), CPointer(f8), CPointer(f8), intp, CPointer(f8), intp)")
def {name}(n, p, states, face_params, stride, out, out_stride):
    lo, hi = p[0], p[1]
{constants}
    for i in range(n):
        u = lo if states[i] < lo else hi if states[i] > hi else states[i]
{body}
"""


@dataclass(frozen=True, eq=False)
class Formula:
    """K compiled functions g_k(u; a), where a holds L parameters that differ from face to face.

    `values` and `slopes` are addresses for `evaluate`. `parameters` are the numbers that all faces share,
    and begin with the range (lo, hi) to which u is clamped. `breaks` holds the breakpoints of any tables.
    `scales` (K,) is the size of each g_k's coefficient in the flux, if none of those varies in space.
    `typical_states` are some that the solution takes, near which the g_k are sampled closely.
    """

    size: int
    values: int
    slopes: int
    parameters: Floats
    breaks: Floats
    scales: Floats | None = None
    typical_states: Floats = field(default_factory=lambda: np.empty(0))

    def __call__(self, u: Floats, face_params: Floats, slopes: bool = False) -> Floats:
        """Return g_k or g_k' (K, n) for the states u (n,) and the per-face parameters (L, n)."""
        out = np.empty((self.size, len(u)))
        face_params = np.require(face_params, float, ["C", "W"])
        address = self.slopes if slopes else self.values
        _evaluate_all(address, self.parameters, np.require(u, float, ["C", "W"]), face_params, out)
        return out

    def on_face(self, u: Floats, params: Floats, slopes: bool = False) -> Floats:
        """Return g_k or g_k' (K, n) at the states u (n,), all with the parameters (L,) of one face."""
        return self(u, np.repeat(params[:, None], len(u), axis=1), slopes)

    def same_as(self, other: "Formula") -> bool:
        """Tell whether `other` has the same functions g_k on the same range."""
        return self.values == other.values and np.array_equal(self.parameters, other.parameters)


def compile_nodes(tape: Tape, outputs: list[int], lo: float, hi: float) -> tuple[Formula, Floats]:
    """Compile the nodes `outputs` as the g_k on [lo, hi]. Return them and the per-face parameters (L, n)."""
    writer = _SourceWriter(tape, lo, hi)
    results = [writer.emit(node) for node in outputs]
    constants = "\n".join(f"    p{k} = p[{k}]" for k in range(2, len(writer.numbers)))
    source = _HEADER
    for column, name in enumerate(("values", "slopes")):
        stores = [f"out[{k} * out_stride + i] = {pair[column] or '0.0'}" for k, pair in enumerate(results)]
        lines = writer.lines + writer.slope_lines * column + stores
        source += _FUNCTION.format(name=name, constants=constants, body="\n".join(" " * 8 + s for s in lines))
    module = _load(source)
    for slot, offset in writer.table_slots:
        writer.numbers[slot] = len(writer.numbers) + offset
    parameters = np.concatenate([writer.numbers, *(table.ravel() for table in writer.tables)])
    breaks = [np.atleast_2d(table)[0, : table.shape[-1] // 2] for table in writer.tables]
    formula = Formula(
        len(outputs), module.values.address, module.slopes.address, parameters, np.concatenate([[], *breaks])
    )
    return formula, np.array(writer.face_params, float).reshape(len(writer.face_params), tape.n_points)


class _SourceWriter:
    """A writer of Python source: a line for the value of each node, and one for its derivative."""

    def __init__(self, tape: Tape, lo: float, hi: float) -> None:
        self.tape = tape
        self.numbers = [lo, hi]
        self.face_params: list[Floats] = []
        self.tables: list[Floats] = []
        self.table_slots: list[tuple[int, int]] = []
        self.lines: list[str] = []
        self.slope_lines: list[str] = []
        self._names: dict[int, tuple[str, str]] = {tape.node("u"): ("u", "1.0"), tape.one: ("1.0", "")}

    def emit(self, node: int) -> tuple[str, str]:
        """Write the lines for `node`. Return the names of its value and of its derivative ("" if zero)."""
        if node in self._names:
            return self._names[node]
        name, *arguments = self.tape.nodes[node]
        if name == "table":
            self.table_slots.append((len(self.numbers), sum(table.size for table in self.tables)))
            self.tables.append(self.tape.tables[arguments[0]])
        if name in ("number", "table"):
            # A slot for each use, so that the code stays the same when two numbers happen to agree.
            self.numbers.append(arguments[0])
            return f"p{len(self.numbers) - 1}", ""
        if name == "array":
            code, chain = f"face_params[{len(self.face_params)} * stride + i]", []
            self.face_params.append(self.tape.arrays[arguments[0]])
        else:
            values, slopes = zip(*map(self.emit, arguments), strict=True)
            code, *partials = (text.format(*values, r=f"v{len(self.lines)}") for text in OPERATIONS[name])
            pairs = zip(partials, slopes, strict=False)
            chain = [_chain_term(name, partial, slope) for partial, slope in pairs if partial and slope]
        k = len(self.lines)
        self.lines.append(f"v{k} = {code}")
        if chain:
            self.slope_lines.append(f"d{k} = {' + '.join(chain)}")
        self._names[node] = f"v{k}", f"d{k}" if chain else ""
        return self._names[node]


def _chain_term(name: str, partial: str, slope: str) -> str:
    """Return the code of one term of the chain rule, partial * slope, for the operation `name`."""
    if name in ("where", "minimum", "maximum"):  # the branch that is not taken may be NaN
        return f"({slope} if {partial} != 0.0 else 0.0)"
    return f"({partial}) * {slope}"


@functools.cache
def _load(source: str) -> Any:
    """Import `source` from the cache folder, where Numba keeps its machine code too."""
    digest = hashlib.sha256(source.encode()).hexdigest()
    path = cache_folder() / f"entroflux_formula_{digest[:24]}.py"
    if not path.exists() or path.read_text() != source:
        with tempfile.NamedTemporaryFile("w", dir=path.parent, delete=False) as draft:
            draft.write(source)
        os.replace(draft.name, path)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec and spec.loader
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@intrinsic
def evaluate(_: Any, address: Any, p: Any, u: Any, face_params: Any, first: Any, out: Any) -> Any:
    """In a kernel, set out[k, i] = g_k(u[i]; face_params[:, first + i]). All arrays are contiguous."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        """Emit a call through `address`, with the arguments that `_FUNCTION` declares."""
        p, u, face_params, out = (
            context.make_array(signature.args[k])(context, builder, args[k]) for k in (1, 2, 3, 5)
        )
        values = [
            u.nitems,
            p.data,
            u.data,
            builder.gep(face_params.data, [args[4]]),
            builder.extract_value(face_params.shape, 1),
            out.data,
            builder.extract_value(out.shape, 1),
        ]
        if context.enable_boundscheck:  # the generated code sees bare pointers, so check the columns here
            one, end = u.nitems.type(1), builder.add(args[4], u.nitems)
            cgutils.do_boundscheck(context, builder, u.nitems, builder.add(values[6], one))
            with builder.if_then(cgutils.is_not_null(builder, face_params.nitems)):
                cgutils.do_boundscheck(context, builder, end, builder.add(values[4], one))
        kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return types.void(types.intp, p, u, face_params, types.intp, out), generate


@kernel
def _evaluate_all(address: int, parameters: Floats, u: Floats, face_params: Floats, out: Floats) -> None:
    """Call `evaluate` from Python."""
    evaluate(address, parameters, u, face_params, 0, out)

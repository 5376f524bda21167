"""Scripts that ran on a release keep running: its names, arguments, defaults and options all stay.

released_api.txt pins them. New names and new optional arguments pass. To pin those at a release, add
the new lines that `python tests/test_released_api.py` prints. No line is ever removed.
"""

import ast
import functools
import inspect
from pathlib import Path

import pytest

import entroflux as ef

PINNED = Path(__file__).with_name("released_api.txt")
SPECIAL_METHODS = ("__call__", "__getitem__", "__contains__", "__len__", "__iter__")


@functools.cache
def instances():
    """One object of each kind that users get hold of, by the label that it has in the pinned list."""
    import fipy

    mesh, flux = ef.interval(4), ef.fluxes.burgers()
    law = ef.ConservationLaw(mesh, flux, 1, {"left": 0})
    made = [
        mesh,
        law,
        ef.Transport(mesh, 1, 0),
        ef.Poisson(mesh, 1, 0),
        ef.Heat(mesh, 0),
        ef.Wave(mesh, 0),
        ef.NonlinearWave(mesh, lambda u: u + u**3, 0),
        ef.Cable(1, 100, 1, 10, cells=4),
        ef.FriedrichsSystem(mesh, [[0, 1], [1, 0]], (0, 0)),
        *(
            kind(0)
            for kind in (ef.Dirichlet, ef.Influx, ef.Neumann, ef.Robin, ef.FaceFlux, ef.StreamFunction)
        ),
        ef.End(slope=0),
        ef.Prescribed([[1, 0]]),
        ef.terms.GodunovTerm(flux),
        ef.terms.BoundaryEntropyTerm(flux),
        ef.terms.ConsistentDiffusionTerm(),
    ]
    found = {type(item).__name__: item for item in made}
    found["Solution"] = ef.solve(law, 0.1)
    found["Study"] = ef.analysis.convergence(found["Poisson"], 2, exact=0)
    found["ElementSolution"] = found["Study"].solutions[0]
    found["Report"] = found["Solution"].report
    for name in ("Poisson", "Heat", "Wave", "NonlinearWave", "FriedrichsSystem"):
        found[f"Report of {name}"] = ef.solve(found[name], None if name == "Poisson" else 0.1).report
    u = fipy.CellVariable(mesh.to_fipy(), value=1.0)
    equation = fipy.TransientTerm() + found["GodunovTerm"] == fipy.DiffusionTerm(1.0)
    found["Report of FiPy"] = ef.solve(equation, 0.1, var=u, dt=0.05).report
    found["Scheme"] = ef.schemes()[0]
    found["flux"] = flux
    found["table"] = ef.fluxes.table([0, 1], [0, 1])
    found["riemann"] = ef.exact.riemann(flux, 1, 0)
    found["riemann wave"] = found["riemann"].waves[0]
    found["boundary_riemann"] = ef.exact.boundary_riemann(flux, 1, 0)
    found["wave_riemann"] = ef.exact.wave_riemann(lambda u: u + u**3, (0.2, 0), (0.1, 0))
    return found


def method_options():
    """The options of each method of `solve`, with their defaults."""
    from entroflux._solve.methods import METHODS, REQUIRED

    return {
        name: {key: inspect.Parameter.empty if v is REQUIRED else v for key, v in row.options.items()}
        for name, row in METHODS.items()
    }


def signature_of(item):
    """The signature without annotations as text; nothing for a value or an exception."""
    if not (inspect.isroutine(item) or inspect.isclass(item)):
        return ""
    if inspect.isclass(item) and issubclass(item, Exception):
        return ""
    parameters = inspect.signature(item).parameters.values()
    return str(inspect.Signature([p.replace(annotation=p.empty) for p in parameters]))


def attributes_of(item):
    """The public attributes that entroflux gives `item`, without those that FiPy or Python give it."""
    ours = [cls for cls in type(item).__mro__ if cls.__module__.startswith("entroflux")]
    if any(cls.__module__.startswith("fipy") for cls in type(item).__mro__):
        return [name for name in inspect.signature(type(item)).parameters if hasattr(item, name)]
    foreign = {name for cls in type(item).__mro__ if cls not in ours for name in vars(cls)}
    names = set(dir(item)) - foreign | {name for cls in ours for name in vars(cls)}
    return sorted(name for name in names if not name.startswith("_") or name in SPECIAL_METHODS)


@functools.cache
def present_api():
    """The signature, or an empty text, of each public name, attribute, option and scheme."""
    api = {"ef.__version__": ""}
    for module in (ef, ef.analysis, ef.exact, ef.fluxes, ef.terms):
        prefix = module.__name__.replace("entroflux", "ef")
        api |= {f"{prefix}.{name}": signature_of(getattr(module, name)) for name in module.__all__}
    for error in (ef.InputError, ef.MeshError, ef.SolverError):
        bases = [cls for cls in error.__mro__[1:] if cls not in Exception.__mro__]
        api |= {f"ef.{error.__name__} is a {cls.__name__}": "" for cls in bases}
    for label, item in instances().items():
        for name in attributes_of(item):
            is_method = inspect.isfunction(inspect.getattr_static(type(item), name, None))
            has_pinned_arguments = is_method and (not name.startswith("_") or name == "__call__")
            api[f"<{label}>.{name}"] = signature_of(getattr(item, name)) if has_pinned_arguments else ""
    for method, options in method_options().items():
        for name, default in options.items():
            keyword = inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            api[f"option {name} of method {method}"] = str(inspect.Signature([keyword]))
    for row in ef.schemes():
        for problem in row.problems:
            api |= {f"scheme {name} for {problem}": "" for name in row.names}
            api |= {f"option {option} of scheme {row.name} for {problem}": "" for option in row.options}
    return api


def parse(lines):
    """The pinned signatures by name."""
    entries = [line.partition("(") for line in lines if line and not line.startswith("#")]
    return {name: bracket + rest for name, bracket, rest in entries}


def parameters_of(signature):
    """The name, kind and default of each parameter. A default is source text, or None."""
    arguments = ast.parse(f"def f{signature}: pass").body[0].args
    named = [(a, "positional only") for a in arguments.posonlyargs] + [
        (a, "positional") for a in arguments.args
    ]
    defaults = [None] * (len(named) - len(arguments.defaults)) + arguments.defaults + arguments.kw_defaults
    named += [(a, "keyword") for a in arguments.kwonlyargs]
    found = [(a.arg, kind, d and ast.unparse(d)) for (a, kind), d in zip(named, defaults, strict=True)]
    return found + [
        (stars, stars, "()") for stars, a in (("*", arguments.vararg), ("**", arguments.kwarg)) if a
    ]


def is_compatible(old, new):
    """Whether the signature `new` is `old` with, at most, optional parameters that displace none."""
    if not (old and new):
        return old == new
    old, new = parameters_of(old), parameters_of(new)
    positional = [p for p in old if p[1].startswith("positional")]
    added = [p for p in new if p not in old]
    displaces_star = ("*", "*", "()") in old and any(kind.startswith("positional") for _, kind, _ in added)
    return (
        [p for p in new if p in old] == old
        and new[: len(positional)] == positional
        and all(default is not None for _, _, default in added)
        and not displaces_star
    )


def breaks(released, present):
    """A line for each released name that is gone or has changed."""
    return [
        f"{name}{signature} is {present.get(name, 'gone') or 'not callable'}"
        for name, signature in released.items()
        if name not in present or not is_compatible(signature, present[name])
    ]


def test_the_released_interface_stands():
    released = parse(PINNED.read_text(encoding="utf-8").splitlines())
    assert {"ef.solve", "<Solution>.u", "option cfl of method volumes"} <= released.keys()
    assert breaks(released, present_api()) == []


RELEASED = parse(["f(a, b=1, *, c=None, d='x', **more)", "<Mesh>.dim"])


@pytest.mark.parametrize(
    "changed",
    [
        "g(a, b=1, *, c=None, d='x', **more)",
        "f",
        "f(a, *, c=None, d='x', **more)",
        "f(x, b=1, *, c=None, d='x', **more)",
        "f(a, b=2, *, c=None, d='x', **more)",
        "f(a, b, *, c=None, d='x', **more)",
        "f(a, *, b=1, c=None, d='x', **more)",
        "f(a, /, b=1, *, c=None, d='x', **more)",
        "f(a, b=1, *, d='x', c=None, **more)",
        "f(a, new=0, b=1, *, c=None, d='x', **more)",
        "f(a, b=1, *, new, c=None, d='x', **more)",
        "f(a, b=1, *, c=None, d='x')",
    ],
)
def test_a_changed_signature_is_caught(changed):
    assert len(breaks(RELEASED, parse([changed, "<Mesh>.dim"]))) == 1


def test_additions_pass():
    grown = parse(["f(a, b=1, new=0, *, first=0, c=None, d='x', last=0, **rest)", "<Mesh>.dim", "g(a)"])
    assert breaks(RELEASED, grown) == []


def test_breaks_in_the_package_itself_are_caught(monkeypatch):
    from entroflux._solve.methods import METHODS

    released = present_api()
    monkeypatch.setattr(ef, "__all__", [name for name in ef.__all__ if name != "box"])
    monkeypatch.setitem(ef.Mesh.__init__.__kwdefaults__, "seams", "keep")
    monkeypatch.delattr(instances()["Solution"], "steps")
    monkeypatch.setitem(METHODS["terms"].options, "sweeps", 2)
    broken = [
        line.split("(")[0].removesuffix(" is gone") for line in breaks(released, present_api.__wrapped__())
    ]
    assert set(broken) == {"ef.Mesh", "ef.box", "<Solution>.steps", "option sweeps of method terms"}


if __name__ == "__main__":
    print("\n".join(name + signature for name, signature in present_api().items()))

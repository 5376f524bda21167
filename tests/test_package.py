"""The package as a whole: its imports, its private names, its docstrings, and what it compiles."""

import ast
import doctest
import graphlib
import importlib.util
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import entroflux as ef

PACKAGE = Path(__file__).parents[1] / "entroflux"
FLOORS = [
    "_core",
    "_mesh",
    "_flux",
    "_problems fluxes",
    "_results",
    "_time",
    "_volumes _elements _classic",
    "terms exact",
    "_solve",
    "analysis",
]
FLOOR = {package: k for k, packages in enumerate(FLOORS) for package in packages.split()}


def python(script, *arguments):
    return subprocess.run(
        [sys.executable, "-c", script, *arguments], capture_output=True, text=True, check=True
    ).stdout


def test_imports_run_one_way():
    upward = []
    for path in PACKAGE.glob("*/**/*.py"):
        package, *rest = path.relative_to(PACKAGE).parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level > len(rest):
                other = (node.module or node.names[0].name).split(".")[0]
                if other != package and FLOOR[other] >= FLOOR[package]:
                    upward.append((str(path), other))
    assert upward == []


def modules():
    """The syntax tree of each module, by its path inside the package as a tuple: ("_core", "jit")."""
    return {
        path.relative_to(PACKAGE).with_suffix("").parts: ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def imports(module, tree):
    """Yield the path of each name that `module` imports from the package, anywhere in its code."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            base = ("entroflux", *module)[: -node.level] if node.level else ()
            base += tuple(node.module.split(".")) if node.module else ()
            paths = [(*base, alias.name) for alias in node.names]
        else:
            paths = [tuple(a.name.split(".")) for a in node.names] if isinstance(node, ast.Import) else []
        yield from (path[1:] for path in paths if path[0] == "entroflux")


def import_circle(trees):
    """The modules of one circle of imports, or None."""
    graph = {}
    for module, tree in trees.items():
        graph[module] = set()
        for path in imports(module, tree):
            candidates = [path, (*path, "__init__"), path[:-1], (*path[:-1], "__init__")]
            graph[module].add(next(candidate for candidate in candidates if candidate in trees))
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return [".".join(module) for module in error.args[1]]
    return None


def test_no_modules_import_each_other_in_a_circle():
    assert import_circle(modules()) is None


@pytest.mark.parametrize(
    "source", ["def f():\n from .a import x", "if TYPE_CHECKING:\n from . import a", "import entroflux.p.a"]
)
def test_a_circle_is_found_wherever_the_import_stands(source):
    trees = {("p", "a"): ast.parse("from .b import y"), ("p", "b"): ast.parse(source)}
    assert set(import_circle(trees)) == {"p.a", "p.b"}


def is_private(name):
    return re.fullmatch(r"_[A-Za-z]\w*[^_]|_[A-Za-z]", name) is not None


def defined_attributes(tree):
    """Yield the names that the classes of a module define, or that it sets on their instances."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            if isinstance(node.value, ast.Name) and node.value.id in ("self", "cls"):
                yield node.attr
        elif isinstance(node, ast.ClassDef):
            for member in node.body:
                if isinstance(member, ast.FunctionDef):
                    yield member.name
                elif isinstance(member, ast.Assign | ast.AnnAssign):
                    names = [n for n in ast.walk(member) if isinstance(n, ast.Name)]
                    yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def foreign_private_uses(trees, allowed=()):
    """Each use or import of a private name that the using package does not define, and is not `allowed`.

    Types are not followed, so a use passes if the package has an attribute of that name itself.
    """
    defined = {}
    for module, tree in trees.items():
        defined.setdefault(module[0], set(allowed)).update(defined_attributes(tree))
    of_classes = set().union(*defined.values())
    for module, tree in trees.items():  # a package may hang an attribute of its own on a library's object
        stored = [n for n in ast.walk(tree) if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)]
        defined[module[0]] |= {node.attr for node in stored} - of_classes
    found = []
    for module, tree in trees.items():
        used = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        for node in ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
                used.update(name.value for name in node.args[1:2] if isinstance(name, ast.Constant))
        used -= defined[module[0]]
        used.update(p[-1] for p in imports(module, tree) if p[0] != module[0] and p not in trees)
        found += [f"{'.'.join(module)}: {name}" for name in sorted(used) if is_private(name)]
    return found


def test_no_package_uses_the_private_attributes_of_another():
    trees = modules()
    of_tuples = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
    of_fipy = set()
    for path in Path(importlib.util.find_spec("fipy").origin).parent.rglob("*.py"):
        of_fipy.update(re.findall(r"(?:def |self\.)(_\w+)", path.read_text(encoding="utf-8")))
    # FiPy has so many private names that some are the package's too. Those pass only beside FiPy's terms.
    ours = {
        name for module, tree in trees.items() if module[0] != "terms" for name in defined_attributes(tree)
    }
    uses = foreign_private_uses(trees, of_tuples | (of_fipy - ours))
    assert [use for use in uses if not (use.startswith("terms.") and use.split()[1] in of_fipy)] == []


@pytest.mark.parametrize("source", ["a._x", "a._x = 2", "getattr(a, '_x')", "from ..p.a import _x"])
def test_a_foreign_private_attribute_is_found(source):
    owner = ast.parse("class A:\n def f(self, other):\n  self._x = other._x")
    assert foreign_private_uses({("p", "a"): owner, ("q", "b"): ast.parse(source)}) == ["q.b: _x"]


def public_callables():
    """Every public function, class and method by name, with the classes that only results have."""
    found = {name: getattr(ef, name) for name in ef.__all__}
    for module in (ef.analysis, ef.exact, ef.fluxes, ef.terms):
        found |= {name: getattr(module, name) for name in module.__all__}
    study = ef.analysis.convergence(ef.Poisson(ef.interval(2), 1, 0), 2, exact=0)
    found |= {
        type(item).__name__: type(item) for item in (study, study.solutions[0], study.solutions[0].report)
    }
    for cls in [item for item in found.values() if inspect.isclass(item)]:
        ours = [base for base in cls.__mro__ if base.__module__.startswith("entroflux")]
        # A method that overrides one of FiPy's is documented there.
        inherited = {name for base in cls.__mro__ if base not in ours for name in vars(base)}
        for base in ours:
            for name in vars(base).keys() - inherited:
                if not name.startswith("_") and inspect.isroutine(method := getattr(base, name)):
                    found[f"{base.__name__}.{name}"] = method
    return {name: item for name, item in found.items() if callable(item)}


def takes_arguments(item):
    if inspect.isclass(item) and issubclass(item, Exception):
        return False
    return any(name != "self" for name in inspect.signature(item).parameters)


def test_every_public_callable_has_a_doctest_and_describes_its_parameters():
    lacking = []
    for name, item in public_callables().items():
        text = inspect.cleandoc(item.__doc__ or "")
        if not doctest.DocTestParser().get_examples(text):
            lacking.append(f"{name}: doctest")
        if takes_arguments(item) and "\nParameters\n----------\n" not in text:
            lacking.append(f"{name}: Parameters")
    assert lacking == []


def test_a_finite_volume_run_loads_no_heavy_library():
    loaded = python(
        "import sys, entroflux as ef\n"
        "ef.solve(ef.Transport(ef.rectangle((3, 3), cells='triangle'), (1, 1), 0, 1), 0.1)\n"
        "print(*sys.modules)"
    )
    assert not {"fipy", "skfem", "matplotlib", "meshio", "pyamg", "mpi4py"} & set(loaded.split())


def test_a_second_process_compiles_nothing_even_for_other_numbers():
    script = """
import sys
from numba.core import event
with event.install_recorder("numba:compile") as recorder, event.install_recorder("numba:run_pass") as passes:
    import entroflux as ef
    a = float(sys.argv[1])
    mesh = ef.rectangle((5, 5), cells="triangle")
    ef.solve(ef.ConservationLaw(mesh, lambda u: (u**3 / (a + u * u), a * u), lambda x: x, 1), 0.1)
print(len(recorder.buffer) + len(passes.buffer))
"""
    python(script, "2.5")
    assert int(python(script, "3.5")) == 0

"""The manual's code runs, its links lead somewhere, and its reference is complete."""

import inspect
import re
import shutil
from pathlib import Path
from urllib.parse import unquote

import matplotlib.pyplot as plt
import pytest

import entroflux as ef
from entroflux._classic.catalogue import CATALOGUE
from entroflux._solve.methods import METHODS

ROOT = Path(__file__).parents[1]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCE = re.compile(r"^( *)```(\w*)[^\n]*\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def text(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    """The Python blocks, each padded so that a traceback gives its line in the page."""
    source = text(page)
    return [
        "\n" * source.count("\n", 0, match.start(3)) + re.sub(f"(?m)^{match[1]}", "", match[3])
        for match in FENCE.finditer(source)
        if match[2] == "python"
    ]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", text(page)))
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def label(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in MANUAL if blocks(page)], ids=label)
def test_the_code_runs(page, meshes, tmp_path, monkeypatch):
    shutil.copytree(meshes, tmp_path / "meshes")
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    try:
        for block in blocks(page):
            exec(compile(block, str(page), "exec"), namespace)
    finally:
        plt.close("all")


@pytest.mark.parametrize("page", sorted({*MANUAL, *ROOT.glob("*.md"), ROOT / "demos/README.md"}), ids=label)
def test_relative_links_resolve(page):
    prose = re.sub(r"`[^`\n]*`", "", FENCE.sub("", text(page)))
    broken = []
    for link in re.findall(r'(?:\]\(|\b(?:src|href)=")([^)"\s]+)', prose):
        if not re.match(r"\w+:", link):
            path, _, anchor = unquote(link).partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
                broken.append(link)
    assert broken == []


def section(title):
    """What the reference sets as code under this heading."""
    (body,) = re.findall(rf"(?ms)^#+ {re.escape(title)}\n(.*?)(?=^#|\Z)", text(ROOT / "docs/api.md"))
    return re.findall(r"`([^`]+)`", body)


def public_names():
    """The objects of the package and of its public modules, by dotted name."""
    found = {name: getattr(ef, name) for name in dir(ef)}
    for prefix, module in list(found.items()):
        if inspect.ismodule(module):
            found |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    return {name: item for name, item in found.items() if callable(item)}


def test_the_reference_has_every_public_name_with_its_arguments():
    reference = text(ROOT / "docs/api.md")
    listed = dict(re.findall(r"(?m)^\| `ef\.([\w.]+)(?:\((.*?)\))?` \|", reference))
    names = public_names()
    assert listed.keys() == names.keys()
    for name, item in names.items():
        if item is not ef.solve and item is not ef.Solution and not name.endswith("Error"):
            written = re.findall(r"(?:^|, )\**(\w+)", re.sub(r"\(.*?\)", "", listed[name]))
            assert written == list(inspect.signature(item).parameters), name


@pytest.mark.parametrize("title", ["Mesh", "Solution"])
def test_the_reference_has_every_attribute(title):
    mesh = ef.interval(4)
    item = mesh if title == "Mesh" else ef.solve(ef.Poisson(mesh, boundary=0))
    listed = {code.partition("(")[0] for code in section(title)}
    assert {name for name in dir(item) if not name.startswith("_")} - listed <= {"internal"}


@pytest.mark.parametrize("method", [None, *METHODS])
def test_the_reference_has_every_option_of_solve(method):
    start = METHODS[method].load().start if method else ef.solve
    options = {p.name for p in inspect.signature(start).parameters.values() if p.kind is p.KEYWORD_ONLY}
    if method == "classic":
        options |= {option for row in CATALOGUE for option in row.options}
    listed = section(f'Method "{method}"' if method else "Solving")
    assert options - {code.partition("=")[0] for code in listed} == set()

"""The layout that docs/architecture.md describes."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

import bio2if.reduction.storage  # noqa: F401 (that enters every kind)
from bio2if.reduction.neuron import KINDS
from support import ROOT

LIBRARY = ROOT / "workflow/lib/bio2if"
TREES = {
    ".".join(file.relative_to(LIBRARY).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        file.read_bytes()
    )
    for file in LIBRARY.rglob("*.py")
    if file.parent != LIBRARY or not file.name.startswith("__")
}


def imports(module):
    """Return all that a module imports of the library, in functions and for type checkers too."""
    found = set()
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("bio2if"):
            for name in (f"{node.module}.{one.name}".partition(".")[2] for one in node.names):
                found.add(name if name in TREES else name.rpartition(".")[0])
    return found & TREES.keys()


def test_no_files_form_a_circle():
    TopologicalSorter(graph := {module: imports(module) for module in TREES}).prepare()
    assert "reduction.dynamics" in graph["simulation.system"]


def test_each_package_imports_only_those_above_it_in_the_docs():
    page = (ROOT / "docs/architecture.md").read_text("utf-8").partition("\n## ")[0]
    order = re.findall(r"`(\w+)`", " ".join(re.findall(r"^\| (.*?) \|", page, re.MULTILINE)))
    assert sorted(order) == sorted({module.partition(".")[0] for module in TREES})
    for module in TREES:
        for other in imports(module):
            low, high = (order.index(name.partition(".")[0]) for name in (other, module))
            assert low <= high, f"{module} imports {other}"


def definitions(*kinds):
    return [
        (module, node)
        for module, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, kinds)
    ]


def test_a_class_name_has_one_meaning():
    counts = Counter(node.name.lstrip("_") for _, node in definitions(ast.ClassDef))
    assert counts["Target"] == 1
    assert [name for name, count in counts.items() if count > 1] == []


def test_only_a_kernel_that_says_why_has_over_80_lines():
    too_long = [
        f"{module}.{node.name}"
        for module, node in definitions(ast.FunctionDef)
        if node.end_lineno - node.lineno >= 80
        and "one kernel, since" not in " ".join((ast.get_docstring(node) or "").lower().split())
    ]
    assert too_long == []


def test_only_the_reduction_package_asks_for_a_kind():
    classes = {kind.__name__ for kind in KINDS.values()} | {"KineticStructure", "ProgramForm"}
    for module, tree in TREES.items():
        for node in () if module.startswith("reduction") else ast.walk(tree):
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "isinstance":
                assert classes.isdisjoint(re.findall(r"\w+", ast.unparse(node.args[1]))), module
            if isinstance(node, ast.Attribute) and node.attr in ("program", "parts", "kind"):
                assert not re.search("(form|neuron)$", ast.unparse(node.value)), module

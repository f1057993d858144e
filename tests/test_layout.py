"""The tree keeps to its design: imports go one way, and underscored names stay in their folder."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

PYTHON, RUST = (Path(__file__).parents[1] / part for part in ("python/fpa_rs", "rust/kernels/src"))
#: Each row may import only from those below it.
PYTHON_ROWS = [
    {"__init__", "__main__"},
    {"_cli", "estimators"},
    {"matrix"},
    {"_models"},
    {"_calls", "_files", "datasets", "losses", "methods"},
    {"_methods", "_driver"},
    {"_problems"},
    {"_penalties"},
    {"_losses", "_matrices"},
    {"_parallel"},
    {"_base", "_native"},
]
RUST_ROWS = [
    {"lib"},
    {"problems"},
    {"solvers"},
    {"files", "losses", "matrices", "penalties"},
    {"parallel"},
    {"base"},
]
TREES = {
    path.relative_to(PYTHON).with_suffix("").parts: ast.parse(path.read_text())
    for path in PYTHON.rglob("*.py")
}


def imports(module):
    """Each of our modules that it imports from, with the name that it takes."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.ImportFrom) and node.level:
            source = (*module[: -node.level], *filter(None, (node.module or "").split(".")))
            for alias in node.names:
                is_module = not source or (*source, alias.name) in TREES
                yield ((*source, alias.name), "") if is_module else (source, alias.name)


def is_allowed(rows, user, used):
    user_row, used_row = (next(i for i, row in enumerate(rows) if name in row) for name in (user, used))
    return user == used or user_row < used_row


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def test_python_imports_go_one_way():
    graph = {module: {source for source, _ in imports(module)} for module in TREES}
    assert [(a, b) for a in graph for b in graph[a] if not is_allowed(PYTHON_ROWS, a[0], b[0])] == []
    graphlib.TopologicalSorter(graph).prepare()


def test_rust_imports_go_one_way():
    for path in RUST.rglob("*.rs"):
        user = path.relative_to(RUST).with_suffix("").parts[0]
        assert all(
            is_allowed(RUST_ROWS, user, used) for used in re.findall(r"crate::(\w+)", path.read_text())
        ), path


def test_the_languages_mirror_each_other():
    ours, theirs = (
        {path.stem for path in folder.glob("*.*")} for folder in (PYTHON / "_losses", RUST / "losses")
    )
    assert theirs - ours == {"mod", "datafit", "joint", "curvature", "intercepts"}
    assert all((PYTHON / f"_{folder.name}").is_dir() for folder in RUST.glob("[!ls]*"))


@pytest.mark.parametrize("folder", sorted({module[0] for module in TREES}))
def test_underscored_names_stay_in_their_folder(folder):
    modules = [module for module in TREES if module[0] == folder]
    assert [
        name for m in modules for source, name in imports(m) if is_private(name) and source[0] != folder
    ] == []
    nodes = [node for module in modules for node in ast.walk(TREES[module])]
    own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
    own |= {
        getattr(n, "attr", None) or n.id
        for n in nodes
        if isinstance(getattr(n, "ctx", None), ast.Store) and isinstance(n, (ast.Name, ast.Attribute))
    }
    used = {node.attr for node in nodes if isinstance(node, ast.Attribute) and is_private(node.attr)}
    assert used - own <= {"_replace", "_asdict", "_make", "_getframe"}


def test_one_module_knows_mpi4py():
    knowing = [m for m, tree in TREES.items() if re.search(r"(from|import) mpi4py", ast.unparse(tree))]
    assert knowing == [("_parallel", "mpi")]

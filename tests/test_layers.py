"""Imports run one way and never in a circle, and importing the package stays light."""

import ast
import importlib
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import pytest

import robustpen
from robustpen.losses import LOSSES

PACKAGE = Path(robustpen.__file__).parent
LAYERS = ["_version", "caching", "checks", "user_warnings", "warning_filters", "scale"]
LAYERS += ["losses", "penalties"]
LAYERS += ["parallel", "cells", "data", "datasets", "formula", "solvers", "selection", "fitting"]
LAYERS += ["distributed", "storage", "inference", "results", "location", "models", "sklearn"]


def imported_names(path):
    """Every dotted name that a file imports: lazily, for types only, or by cimport too."""
    text = path.read_text(encoding="utf-8")
    if path.suffix in (".pyx", ".pxd"):
        return re.findall(r"^\s*(?:from|c?import) (\S+)", text, re.MULTILINE)
    found = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            found += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
    return found


def import_graph(package):
    """Map each module to the names it imports, each cut back to a module where it lies in one."""
    graph = {}
    for path in package.rglob("*"):
        if path.suffix in (".py", ".pyi", ".pyx", ".pxd"):
            parts = path.relative_to(package.parent).with_suffix("").parts
            module = ".".join(parts).removesuffix(".__init__")
            graph.setdefault(module, set()).update(imported_names(path))
    return {
        module: {name if name in graph else name.rpartition(".")[0] or name for name in names}
        - {module}
        for module, names in graph.items()
    }


GRAPH = import_graph(PACKAGE)


def test_every_module_is_in_a_layer():
    assert {module.split(".")[1] for module in GRAPH if "." in module} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_below(layer):
    own = [module for module in GRAPH if module.split(".")[1:2] == [layer]]
    imported = [name.split(".") for module in own for name in GRAPH[module]]
    used = {parts[1] for parts in imported if parts[0] == "robustpen"}
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer == "solvers":
        assert "pandas" not in {parts[0] for parts in imported}


def test_no_files_import_each_other_in_a_circle():
    assert set(TopologicalSorter(GRAPH).static_order()) >= set(GRAPH)


def test_a_cycle_through_a_lazy_import_is_seen(tmp_path):
    (tmp_path / "a.py").write_text(f"from {tmp_path.name} import b\n")
    (tmp_path / "b.py").write_text(f"def f():\n    from {tmp_path.name}.a import g\n")
    with pytest.raises(CycleError):
        TopologicalSorter(import_graph(tmp_path)).prepare()


def asks_a_loss_its_kind(source):
    """Whether code reads a loss's family or degree, or tests a value against a class of losses."""
    kinds = {kind.__name__ for kind in LOSSES.values()} | {"LOSSES", "Norm", "Tabulated"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in ("family", "degree"):
            return True
        called = ast.unparse(node.func) if isinstance(node, ast.Call) else None
        if called == "type" and "loss" in ast.unparse(node):
            return True
        tests = isinstance(node, ast.Compare) or called in ("isinstance", "issubclass")
        if tests and kinds & set(re.findall(r"\w+", ast.unparse(node))):
            return True
    return False


def test_few_files_ask_a_loss_its_kind():
    ways = ["x.degree", "isinstance(x, losses.Huber)", "x != Squared()", "table[type(loss)]"]
    assert all(map(asks_a_loss_its_kind, ways))
    assert not asks_a_loss_its_kind("Huber(1.0) if loss.smooth else None")
    files = PACKAGE.rglob("*.py")
    asking = [path for path in files if asks_a_loss_its_kind(path.read_text(encoding="utf-8"))]
    assert len(asking) <= 6, asking


@pytest.mark.parametrize(
    ("module", "names"),
    [
        ("models.base", "Model"),
        ("models", "Model HuberLasso QuantileLasso ExponentialLasso StudentLasso TukeyLasso"),
        ("models", "LeastSquaresLasso"),
        ("results", "FitResults PathResults ComparisonResults QuantileProcessResults"),
        ("results", "StabilityResults"),
        ("penalties", "Penalty"),
    ],
)
def test_released_import_paths_work(module, names):
    found = importlib.import_module(f"robustpen.{module}")
    assert all(isinstance(getattr(found, name), type) for name in names.split())


def test_importing_loads_no_heavy_dependency():
    code = "import sys, robustpen; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"statsmodels", "patsy", "matplotlib", "sklearn", "joblib", "pooch"}
    heavy |= {"scipy.optimize", "scipy.sparse", "scipy.special"}
    heavy |= {"robustpen.cells.imputer", "robustpen.fitting.high_breakdown"}
    assert not heavy & set(loaded.stdout.split())

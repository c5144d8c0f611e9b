"""Imports run one way, and importing the package stays light."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import robustpen

PACKAGE = Path(robustpen.__file__).parent
LAYERS = ["checks", "scale", "losses", "penalties", "datasets", "design", "solvers"]
LAYERS += ["selection", "results", "location", "models", "sklearn"]


def imported_modules(path):
    text = path.read_text(encoding="utf-8")
    if path.suffix != ".py":
        return re.findall(r"^\s*(?:from|import) (\S+)", text, re.MULTILINE)
    found = []
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom):
            found += [f"{node.module}.{alias.name}" for alias in node.names]
        elif isinstance(node, ast.Import):
            found += [alias.name for alias in node.names]
    return found


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_from_below(layer):
    files = [*PACKAGE.glob(f"{layer}.py"), *PACKAGE.glob(f"{layer}/**/*.p[yx]*")]
    files = [path for path in files if path.suffix != ".pyc"]
    modules = [name.split(".") for path in files for name in imported_modules(path)]
    used = {parts[1] for parts in modules if parts[0] == "robustpen"} - {"__version__"}
    assert files
    assert used <= set(LAYERS[: LAYERS.index(layer) + 1])
    if layer == "solvers":
        assert "pandas" not in {parts[0] for parts in modules}


def test_importing_loads_no_heavy_dependency():
    code = "import sys, robustpen; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {"statsmodels", "patsy", "matplotlib", "sklearn", "joblib", "pooch", "scipy.optimize"}
    assert not heavy & set(loaded.stdout.split())

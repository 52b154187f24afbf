import ast
from pathlib import Path

import pytest

SCRIPTS = sorted((Path(__file__).resolve().parents[2] / "benchmarks").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_what_a_benchmark_imports_from_odkit_exists(script):
    """The suite runs no benchmark, so a name that has moved would otherwise go unnoticed."""
    nodes = ast.walk(ast.parse(script.read_text(encoding="utf-8")))
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("odkit"):
            names = [alias.name for alias in node.names]
            module = __import__(node.module, fromlist=names)
            assert [name for name in names if not hasattr(module, name)] == []

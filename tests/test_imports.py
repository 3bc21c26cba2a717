"""What stays unloaded. Who may import whom is in pyproject.toml, for import-linter."""

import ast
import subprocess
import sys

from support import COMMAND, ROOT, quadratic, write


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path}: a relative import hides its direction"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def loaded(report):
    """The top-level modules in what `-X importtime` printed."""
    lines = [line for line in report.splitlines() if line.startswith("import time:")]
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines}


def test_the_protocol_does_no_input_or_output():
    names = {name.partition(".")[0] for path in (ROOT / "protocol").glob("*.py") for name in imported(path)}
    assert "pydantic" in names
    assert not names & {"aiohttp", "asyncio", "socket", "sqlite3", "subprocess"}


def test_help_loads_no_numerical_or_network_library():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "--help"]
    modules = loaded(subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stderr)
    assert "typer" in modules
    assert not modules & {"numpy", "scipy", "networkx", "cvxpy", "matplotlib", "aiohttp", "pydantic", "ray"}


def test_a_node_loads_no_graph_solver_or_plotting_library(start, tmp_path):
    url = start("coordinator", write(tmp_path / "pair.toml", quadratic(size=2)), "--port", 0).url()
    node = start("node", "--coordinator", url, "--id", 0, "--id", 1, env={"PYTHONPROFILEIMPORTTIME": "1"})
    printed, said = node.communicate()
    assert printed.startswith("optimal")
    assert {"numpy", "aiohttp"} <= loaded(said)
    assert not loaded(said) & {"networkx", "cvxpy", "matplotlib", "scipy", "chardet", "dateutil"}

"""Released names, parameters and flags never change, and the package keeps to its borders."""

import ast
import inspect
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import shallowtomo as st
from shallowtomo import hooks
from shallowtomo.cli._app import _program

ROOT = Path(__file__).resolve().parents[1]
API = runpy.run_path(str(ROOT / "docs" / "make_api.py"))
OUTSIDERS = [
    path
    for pattern in ("adapters/*/*.py", "plugins/*/*.py", "examples/**/*.py")
    for path in sorted(ROOT.glob(pattern))
]


def interface():
    for module in API["MODULES"]:
        for name, value in API["public_names"](module):
            yield f"{module}.{name}{API['signature'](value)}"
            if inspect.isclass(value):
                for field in API["fields"](value):
                    yield f"{module}.{name}.{field}"
                for member, function in API["members"](value):
                    yield f"{module}.{name}.{member}{API['signature'](function)}"
    for name, command in _program().commands.items():
        for parameter in command.params:
            yield f"$ shallowtomo {name} {' '.join(parameter.opts)}"


def test_the_public_interface_is_as_released():
    """Add a line for a new name. Change one only to append a parameter that has a default."""
    pinned = (ROOT / "tests" / "public_interface.txt").read_text(encoding="utf-8").splitlines()
    assert sorted(interface()) == sorted(pinned)


@pytest.mark.parametrize("name", [name for name in st.__all__ if name[0] != "_"])
def test_every_public_name_has_an_example(name):
    assert ">>> " in getattr(st, name).__doc__


def test_importing_loads_no_framework_and_no_compiler():
    script = "import sys, shallowtomo; print(*{name.split('.')[0] for name in sys.modules})"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    loaded = set(done.stdout.split())
    assert "shallowtomo" in loaded
    heavy = ("qiskit", "cirq", "braket", "pennylane", "stim", "matplotlib", "numba", "shallowtomo_")
    assert [name for name in loaded if name.startswith(heavy)] == []


def test_adapters_plugins_and_examples_use_only_public_names():
    allowed = {"shallowtomo": st.__all__, "shallowtomo.hooks": hooks.__all__}
    allowed["shallowtomo.conformance"] = ["AdapterConformance"]
    private = []
    for path in OUTSIDERS:
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.split(".")[0] == "shallowtomo":
                names = {alias.name for alias in node.names} - set(allowed.get(node.module, ()))
                private += [(path.name, name) for name in names]
            elif isinstance(node, ast.Attribute) and ast.unparse(node.value) == "st":
                private += [(path.name, node.attr)] * (node.attr not in st.__all__)
    assert OUTSIDERS
    assert private == []

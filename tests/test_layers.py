"""What `lint-imports` cannot see: imports by a string, and reading a caller's variables."""

import ast
import re
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
CONTRACTS = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
HEIGHT = {
    name: -depth
    for depth, layer in enumerate(CONTRACTS["contracts"][0]["layers"])
    for name in layer.split(" | ")
}
IMPORTERS = {"import_module", "__import__", "resolve_name", "run_module"}
PRYING = {"f_locals", "f_globals", "getargvalues"}
MAY_IMPORT_BY_NAME = {"core/fingerprint.py"}  # it follows the imports of the user's own code
# A whole string that names a module, or a line of a script that imports one.
NAMED = re.compile(
    r"\Aevaclib\.(\w+)[\w.:]*\Z|^\s*(?:from|import) evaclib(?:\.| import )(\w+)", re.M
)


def faults(file, source):
    """Return what a file of the package, such as "core/values.py", should not hold."""
    own = HEIGHT[re.split(r"[/.]", file)[0]]
    found = []
    for node in ast.walk(ast.parse(source)):
        name = getattr(node, "attr", getattr(node, "id", None))
        if name in PRYING or (name in IMPORTERS and file not in MAY_IMPORT_BY_NAME):
            found.append(name)
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            layers = ["".join(groups) for groups in NAMED.findall(node.value)]
            found += [layer for layer in layers if HEIGHT.get(layer, own) > own]
    return found


def test_no_module_imports_a_higher_layer_by_a_string_or_reads_its_callers_variables():
    package = ROOT / "evaclib"
    files = [path for path in package.rglob("*.py") if path != package / "__init__.py"]
    sources = {path.relative_to(package).as_posix(): path.read_text("utf-8") for path in files}
    assert "core/values.py" in sources
    assert {file: found for file in sources if (found := faults(file, sources[file]))} == {}


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("importlib.import_module(name)", ["import_module"]),
        ("load('evaclib.view')", ["view"]),
        ("run('import sys\\nfrom evaclib.project import lab')", ["project"]),
        ("sys._getframe(1).f_locals", ["f_locals"]),
        ("load('evaclib.core.values')", []),
    ],
)
def test_such_faults_are_found(source, expected):
    assert faults("models/any.py", source) == expected

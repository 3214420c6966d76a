"""The package's layout: imports point one way, and each folder holds what its name says."""

import ast
import re

import doubleae_trigger as dae
from doubleae_trigger.base._files import PACKAGE
from tests.cli.test_cli import API
from tests.support import ROOT


def documented_layers():
    """The packages of the manual's table, lowest first."""
    section = (ROOT / "docs/development.md").read_text().partition("## Layout")[2].partition("\n## ")[0]
    return re.findall(r"^\| `(\w+)/` \|", section, re.MULTILINE)


def imported_packages(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            modules = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            continue
        yield from (module.split(".")[1] for module in modules if module.startswith("doubleae_trigger."))


def upward_imports(package, source):
    layers = documented_layers()
    return [name for name in imported_packages(source) if name in layers[layers.index(package) + 1 :]]


def test_the_manual_lists_every_package():
    assert sorted(documented_layers()) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_no_import_points_to_a_later_layer():
    planted = "from doubleae_trigger.base import _files\ndef late():\n    from doubleae_trigger import steps"
    assert upward_imports("core", planted) == ["steps"]
    files = [(package, path) for package in documented_layers() for path in (PACKAGE / package).rglob("*.py")]
    found = {path: upward_imports(package, path.read_text()) for package, path in files}
    assert {path: names for path, names in found.items() if names} == {}


def test_no_package_has_a_public_name():
    """Importing it would replace the function of that name."""
    assert set(documented_layers()) & set(dae.__all__) == set()


def test_the_steps_are_the_commands():
    assert sorted(path.stem[1:] for path in (PACKAGE / "steps").glob("_[!_]*.py")) == sorted([*API, "installing"])

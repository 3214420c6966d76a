"""Imports point one way, in the order of the manual's table, and go through each package's `__init__.py`."""

import ast
import re
from importlib import import_module

import doubleae_trigger as dae
from doubleae_trigger.base import PACKAGE
from doubleae_trigger.cli._parser import build_parser
from tests.support import ROOT


def documented_layers():
    """The packages of the manual's table, lowest first, as in "events.readers"."""
    section = (ROOT / "CONTRIBUTING.md").read_text().partition("## Layout")[2].partition("\n## ")[0]
    return [name.replace("/", ".") for name in re.findall(r"^\| `([\w/]+)/` \|", section, re.MULTILINE)]


def imported_names(source):
    """Each name that the source imports, in full."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def own_imports(source):
    prefix = "doubleae_trigger."
    return [name.removeprefix(prefix) for name in imported_names(source) if name.startswith(prefix)]


def upward_imports(package, source):
    layers = [name for name in documented_layers() if "." not in name]
    later = layers[layers.index(package.split(".")[0]) + 1 :]
    return [name for name in own_imports(source) if name.split(".")[0] in later]


def imports_past_an_init(package, source):
    """The imports of a private module or name of another package."""
    return [name for name in own_imports(source) if "._" in name and name.partition("._")[0] != package]


def faults(find):
    found = {}
    for package in documented_layers():
        for path in (PACKAGE / package.replace(".", "/")).glob("*.py"):
            if names := find(package, path.read_text()):
                found[path] = names
    return found


def test_the_manual_lists_every_package():
    packages = [".".join(path.parent.relative_to(PACKAGE).parts) for path in PACKAGE.glob("*/**/__init__.py")]
    assert sorted(documented_layers()) == sorted(packages)


def test_no_import_points_to_a_later_layer():
    planted = "from doubleae_trigger.base import log\ndef late():\n    from doubleae_trigger import commands"
    assert upward_imports("model", planted) == ["commands"]
    assert faults(upward_imports) == {}


def test_packages_import_only_what_others_export():
    planted = "from doubleae_trigger.base._files import digest\nfrom doubleae_trigger.model._frozen import Core"
    assert imports_past_an_init("model", planted) == ["base._files.digest"]
    assert faults(imports_past_an_init) == {}


def test_every_export_is_defined():
    for package in documented_layers():
        module = import_module(f"doubleae_trigger.{package}")
        names = own_imports((PACKAGE / package.replace(".", "/") / "__init__.py").read_text())
        exports = [name.rpartition(".")[2] for name in names if name.startswith(package)]
        assert [name for name in exports if not hasattr(module, name)] == []


def test_no_package_has_a_public_name():
    """Importing it would replace the function of that name."""
    assert set(documented_layers()) & set(dae.__all__) == set()


def test_each_command_has_a_file_of_its_name():
    (commands,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    files = [path.stem[1:] for path in (PACKAGE / "commands").glob("_[!_]*.py")]
    assert sorted(files) == sorted([*commands, "installing", "last_calibration"])


def test_no_test_file_imports_another():
    for path in (ROOT / "tests").rglob("*.py"):
        assert [name for name in imported_names(path.read_text()) if re.match(r"tests.*\.test_", name)] == [], path

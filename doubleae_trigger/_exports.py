"""Lets a package load each name that it exports on first use.

A package's `__init__.py` lists its exports as imports under `if TYPE_CHECKING:`, where readers and mypy see them.
Running them all would make every command wait for TensorFlow, Numba and Matplotlib.
"""

import ast
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any


def lazy_exports(package: str, init_file: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for a package, which gives each name that its `__init__.py` imports."""
    source = ast.parse(Path(init_file).read_bytes())
    imports = [node for node in ast.walk(source) if isinstance(node, ast.ImportFrom)]
    modules = {alias.name: str(node.module) for node in imports for alias in node.names}

    def load_export(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        return getattr(import_module(modules[name]), name)

    return load_export

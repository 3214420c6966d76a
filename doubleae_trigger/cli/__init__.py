"""Parses the command line, calls the command's function, and prints its result."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.cli._main import main
else:
    __getattr__ = lazy_exports(__name__, __file__)

"""A Level-1 anomaly trigger of two autoencoders, with a background estimate from data.

The names in `__all__` are the whole public API: one function for each command, which returns what
the command prints with --json, and `load` with its companions, for work on arrays. Every module and
subpackage is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from doubleae_trigger.base._errors import CheckFailed, InputError

if TYPE_CHECKING:
    from doubleae_trigger.library._decisions import Decisions
    from doubleae_trigger.library._disco import disco_loss
    from doubleae_trigger.library._plots import plot_evaluation, plot_regions
    from doubleae_trigger.library._trigger import Trigger, load
    from doubleae_trigger.reporting._estimate_plot import plot_comparison, plot_estimate
    from doubleae_trigger.reporting._history_plot import plot_history
    from doubleae_trigger.reporting._monitor_plot import plot_monitor
    from doubleae_trigger.steps._calibrate import calibrate
    from doubleae_trigger.steps._compare import compare
    from doubleae_trigger.steps._cosim import cosim
    from doubleae_trigger.steps._estimate import estimate
    from doubleae_trigger.steps._evaluate import evaluate
    from doubleae_trigger.steps._generate import generate
    from doubleae_trigger.steps._handoff import handoff
    from doubleae_trigger.steps._hls import hls
    from doubleae_trigger.steps._init import init
    from doubleae_trigger.steps._inspect import inspect
    from doubleae_trigger.steps._monitor import monitor
    from doubleae_trigger.steps._patterns import patterns
    from doubleae_trigger.steps._replay import replay
    from doubleae_trigger.steps._report import report
    from doubleae_trigger.steps._scan import scan
    from doubleae_trigger.steps._score import score
    from doubleae_trigger.steps._synth import synth
    from doubleae_trigger.steps._train import train

__version__ = "0.3.0"
__all__ = [
    "CheckFailed",
    "Decisions",
    "InputError",
    "Trigger",
    "calibrate",
    "compare",
    "cosim",
    "disco_loss",
    "estimate",
    "evaluate",
    "generate",
    "handoff",
    "hls",
    "init",
    "inspect",
    "load",
    "monitor",
    "patterns",
    "plot_comparison",
    "plot_estimate",
    "plot_evaluation",
    "plot_history",
    "plot_monitor",
    "plot_regions",
    "replay",
    "report",
    "scan",
    "score",
    "synth",
    "train",
]

# Any other name is a command's, in the module of that name among the steps.
_MODULES = {
    **dict.fromkeys(("load", "Trigger"), "library._trigger"),
    **{name: "library._plots" for name in __all__ if name.startswith("plot_")},
    "Decisions": "library._decisions",
    "disco_loss": "library._disco",
}


def __getattr__(name: str) -> Any:
    """Each name loads on first use, so that `doubleae --help` imports next to nothing."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"doubleae_trigger.{_MODULES.get(name, f'steps._{name}')}"), name)


def __dir__() -> list[str]:
    """For a notebook's completion."""
    return [*__all__, "__version__"]

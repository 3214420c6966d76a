"""A Level-1 anomaly trigger of two autoencoders, with a background estimate from data.

The names in `__all__` are the whole public API: one function for each command, which returns what
the command prints with --json, and `load` with its companions, for work on arrays. Every module and
subpackage is private.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports
from doubleae_trigger.base import CheckFailed, InputError

if TYPE_CHECKING:
    from doubleae_trigger.commands import (
        adopt,
        calibrate,
        compare,
        cosim,
        estimate,
        evaluate,
        generate,
        handoff,
        hls,
        init,
        inspect,
        monitor,
        patterns,
        replay,
        report,
        scan,
        score,
        synth,
        train,
    )
    from doubleae_trigger.commands.library import Decisions, Trigger, disco_loss, load, plot_evaluation, plot_regions
    from doubleae_trigger.review.reporting import plot_comparison, plot_estimate, plot_history, plot_monitor
else:
    __getattr__ = lazy_exports(__name__, __file__)

__version__ = "0.3.0"
__all__ = [
    "CheckFailed",
    "Decisions",
    "InputError",
    "Trigger",
    "adopt",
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


def __dir__() -> list[str]:
    """For a notebook's completion."""
    return [*__all__, "__version__"]

"""Offers the function behind each command, in a file of the command's name.

Each opens a project, calls the packages below, and returns the result that the command line prints. `install_model` is
the one path from a model to a project.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.commands._adopt import adopt
    from doubleae_trigger.commands._calibrate import calibrate
    from doubleae_trigger.commands._compare import compare
    from doubleae_trigger.commands._cosim import cosim
    from doubleae_trigger.commands._estimate import estimate
    from doubleae_trigger.commands._evaluate import evaluate
    from doubleae_trigger.commands._generate import generate
    from doubleae_trigger.commands._handoff import handoff
    from doubleae_trigger.commands._hls import hls
    from doubleae_trigger.commands._init import init
    from doubleae_trigger.commands._inspect import inspect
    from doubleae_trigger.commands._monitor import monitor
    from doubleae_trigger.commands._patterns import patterns
    from doubleae_trigger.commands._replay import replay
    from doubleae_trigger.commands._report import report
    from doubleae_trigger.commands._scan import scan
    from doubleae_trigger.commands._score import RunScorer, score
    from doubleae_trigger.commands._synth import synth
    from doubleae_trigger.commands._train import train
else:
    __getattr__ = lazy_exports(__name__, __file__)

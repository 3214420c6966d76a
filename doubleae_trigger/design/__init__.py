"""Reads, checks and writes design.toml, which holds every setting of a project.

`Design` has a dataclass for each section of the file, where each setting is declared with its default and its limits.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.design._design import MAX_WEIGHTS, Design
    from doubleae_trigger.design._file import design_text, load_design, parse_design, read_design_text
    from doubleae_trigger.design._schema import (
        CROSSING_MHZ,
        LATENT,
        LEAST_SHARE,
        Budget,
        Firmware,
        Inputs,
        Network,
        Scale,
        Simulation,
        Tolerances,
        Training,
        Trigger,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)

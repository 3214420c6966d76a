"""Offers the work on arrays that a notebook needs: `load`, `Trigger`, `Decisions`, plots and the DisCo loss."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.commands.library._decisions import Decisions
    from doubleae_trigger.commands.library._disco import disco_loss
    from doubleae_trigger.commands.library._plots import plot_evaluation, plot_regions
    from doubleae_trigger.commands.library._trigger import Trigger, load
else:
    __getattr__ = lazy_exports(__name__, __file__)

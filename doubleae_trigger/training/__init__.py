"""Trains the two networks, first in floats and then with quantizers.

`train_model` runs the recipe, and `adopt_model` completes a user's own networks. Behind them are the batches, the
teacher that marks outliers, the pruning to a budget and the resumable loop. Using it loads TensorFlow.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.training._adopting import adopt_model
    from doubleae_trigger.training._batches import OWN_DETECTOR, Batch, Group
    from doubleae_trigger.training._pools import N_CUTS, DrawnEvents
    from doubleae_trigger.training._recipe import train_model
    from doubleae_trigger.training._tails import Shards
    from doubleae_trigger.training._trimming import Overrun
else:
    __getattr__ = lazy_exports(__name__, __file__)

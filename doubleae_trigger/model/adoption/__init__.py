"""Turns a user's Keras or QKeras models into networks of ours, from their configuration and arrays alone.

_keras_file     finds the layers that lead to each output of a file, and runs nothing that is in it
_operations     says what each layer does, or refuses it
_float_layers   folds the operations of a float model into dense layers with ReLUs
_exact_layers   does so for a QKeras model, without changing a bit
_user_networks  checks a model against the design, and gives it its head
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.model.adoption._user_networks import UserNetwork, read_user_networks
else:
    __getattr__ = lazy_exports(__name__, __file__)

"""Lets plain hls4ml convert an exported twin. hls4ml itself loads this module, as one of its plugins.

Under Keras 3, hls4ml 1.3 stops at any QActivation. So this changes nothing for a model that it could convert before.
"""

from typing import Any


def _describe_qactivation(layer: Any, in_tensors: Any, out_tensors: Any) -> Any:
    """Describe a QActivation that hls4ml's own layers can compute. For any other, return None and leave it to them."""
    from doubleae_trigger.firmware.hls._qkeras_handlers import QActivationHandler, rounds_and_saturates

    return QActivationHandler()(layer, in_tensors, out_tensors) if rounds_and_saturates(layer.activation) else None


def register(**_: Any) -> None:
    """Add the handler under the layer's bare name, which hls4ml looks up only if it has no handler of its own."""
    from hls4ml.converters.keras_v3._base import registry

    registry.setdefault("QActivation", _describe_qactivation)

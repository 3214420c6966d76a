"""Writes the HLS project: the networks through hls4ml, and the rest of the core from templates."""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.firmware.hls._hls4ml_networks import convert
    from doubleae_trigger.firmware.hls._project import write_hls
else:
    __getattr__ = lazy_exports(__name__, __file__)

"""Writes our own Verilog of the core, and estimates its size and its latency.

The core becomes a circuit of small tables and adders, which is cut into clock cycles and then printed.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.firmware.rtl._budgeting import overrun
    from doubleae_trigger.firmware.rtl._circuit import BLOCKS, DECISION
    from doubleae_trigger.firmware.rtl._families import FAMILIES, Delays, Family, family_of
    from doubleae_trigger.firmware.rtl._head_circuits import MAX_SQUARE_TABLE_BITS
    from doubleae_trigger.firmware.rtl._pipeline import build_pipeline
    from doubleae_trigger.firmware.rtl._project import write_rtl
else:
    __getattr__ = lazy_exports(__name__, __file__)

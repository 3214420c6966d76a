"""Makes what trigger integration receives.

That is the hand-off's archive, with the VHDL wrappers, the register map, the CMSSW emulator and the benches, and the
pattern files that test a board's links.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.integration._anonymous import anonymous_checks
    from doubleae_trigger.integration._archive import ARCHIVE, seal, write_archive
    from doubleae_trigger.integration._assembling import Plan, assemble
    from doubleae_trigger.integration._board_files import write_board_files
    from doubleae_trigger.integration._capture import latency_offset
    from doubleae_trigger.integration._contents import FORMAT
    from doubleae_trigger.integration._firmware import read_firmware
    from doubleae_trigger.integration._links import CAPTURE, LINK_FORMATS, pattern_text, read_frames
    from doubleae_trigger.integration._patterns import PATTERN_FILES, link_maps, pattern_words, write_patterns
    from doubleae_trigger.integration._wrappers import Wrappers
else:
    __getattr__ = lazy_exports(__name__, __file__)

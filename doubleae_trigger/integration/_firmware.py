"""Holds the firmware of a hand-off in memory, as the bytes that the checks ran on."""

import hashlib
from dataclasses import dataclass
from pathlib import PurePosixPath

from doubleae_trigger.base import CheckFailed, digest
from doubleae_trigger.project import Trained, rtl_sources
from doubleae_trigger.review.gates import CSIM, VENDOR_EXPORT, VENDOR_SYNTH, Stage

_HLS_SOURCES = ("hls/src/", "hls/scripts/")
_HLS_BENCH = ("hls/tb/", "hls/Makefile", "hls/vectors_short.hex")


@dataclass(frozen=True)
class Firmware:
    """Holds the generated files of both forms of the core. Except in `rtl`, the keys are paths under firmware/."""

    hls: dict[str, bytes]
    rtl: dict[str, bytes]
    from_vitis: dict[str, bytes]

    @property
    def sha256(self) -> str:
        """Hash the sources and constraints, which no register value enters."""
        sources = {name: content for name, content in self.hls.items() if name.startswith(_HLS_SOURCES)}
        sources |= {f"rtl/{name}": content for name, content in self.rtl.items()}
        return digest({name: hashlib.sha256(content).hexdigest() for name, content in sources.items()})


def _made_by_vitis(trained: Trained, stage: Stage, prefix: str, folder: str) -> dict[str, bytes]:
    """Return a stage's files whose path starts with `prefix`, as if they lay in `folder`, if its run is usable."""
    built = stage.cached_output(trained)
    record = stage.current(trained)
    if not (built and record and record.usable):
        return {}
    return {f"{folder}/{PurePosixPath(name).name}": content for name, content in built.read(prefix).items()}


def read_firmware(trained: Trained) -> Firmware:
    """Read the HLS project, our RTL, and any usable VHDL and IP of Vitis's from the project's build.

    Only the files that the stages wrote are read, and each must still have the hash that its stage recorded.
    """
    simulated = CSIM.cached_output(trained)
    if simulated is None:
        raise CheckFailed(f"no hand-off: {trained.build / 'hls'} has changed since its check; run `doubleae hls`")
    from_vitis = _made_by_vitis(trained, VENDOR_SYNTH, "vendor/vhdl/", "hls/vhdl")
    from_vitis |= _made_by_vitis(trained, VENDOR_EXPORT, "vendor/", "ip")
    return Firmware(simulated.read(*_HLS_SOURCES, *_HLS_BENCH), rtl_sources(trained), from_vitis)

"""Holds the firmware of a hand-off in memory, as the bytes that the checks ran on."""

import hashlib
from dataclasses import dataclass
from pathlib import PurePosixPath

from doubleae_trigger.base import CheckFailed, digest
from doubleae_trigger.project import Trained, rtl_sources
from doubleae_trigger.review.gates import CSIM, VENDOR_EXPORT

_HLS_SOURCES = ("hls/src/", "hls/scripts/")
_HLS_BENCH = ("hls/tb/", "hls/Makefile", "hls/vectors_short.hex")


@dataclass(frozen=True)
class Firmware:
    """Holds the generated files of both forms of the core. The keys of `hls` and `ip` are paths under firmware/."""

    hls: dict[str, bytes]
    rtl: dict[str, bytes]
    ip: dict[str, bytes]

    @property
    def sha256(self) -> str:
        """Hash the sources and constraints, which no register value enters."""
        sources = {name: content for name, content in self.hls.items() if name.startswith(_HLS_SOURCES)}
        sources |= {f"rtl/{name}": content for name, content in self.rtl.items()}
        return digest({name: hashlib.sha256(content).hexdigest() for name, content in sources.items()})


def read_firmware(trained: Trained) -> Firmware:
    """Read the HLS project, our RTL, and any usable exported IP from the project's build.

    Only the files that the stages wrote are read, and each must still have the hash that its stage recorded.
    """
    simulated = CSIM.cached_output(trained)
    if simulated is None:
        raise CheckFailed(f"no hand-off: {trained.build / 'hls'} has changed since its check; run `doubleae hls`")
    ip = {}
    export = VENDOR_EXPORT.cached_output(trained)
    record = VENDOR_EXPORT.current(trained)
    if export and record and record.usable:
        ip = {f"ip/{PurePosixPath(name).name}": content for name, content in export.read().items()}
    return Firmware(simulated.read(*_HLS_SOURCES, *_HLS_BENCH), rtl_sources(trained), ip)

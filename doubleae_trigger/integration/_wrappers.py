"""The VHDL between the core and a board: which wrappers a design gets, and their files."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from doubleae_trigger.base._files import write_text
from doubleae_trigger.design._design import Design
from doubleae_trigger.firmware._templates import render
from doubleae_trigger.integration._global_trigger import object_slots, obstacle

CROSSING_MHZ = 40
_SHARED = ("bus_pkg", "bridge", "register_bank", "marker", "sections", "controlled")
# Each wrapper's own parts, in the order that they must be analysed.
_PARTS = {
    "ipbus": ("ipbus_slave", "framed", "ipbus"),
    "axi": ("axi_slave", "framed", "axi"),
    "gt": ("ipbus_slave", "framed", "ipbus", "gt"),
    "emp": ("ipbus_slave", "emp", "emp_payload"),
}


@dataclass(frozen=True)
class Wrappers:
    """Those of a design."""

    design: Design

    @property
    def clocks_per_crossing(self) -> int:
        """The highest multiple of the crossing clock that the core is timed for."""
        return int(self.design.firmware.clock_mhz // CROSSING_MHZ)

    @property
    def obstacles(self) -> dict[str, str]:
        """Why each that it lacks is left out."""
        if not self.clocks_per_crossing:
            reason = f"the core is slower than the crossings; set firmware.clock_mhz to {CROSSING_MHZ} or more"
            return dict.fromkeys(("ipbus", "axi", "gt"), reason)
        return {"gt": reason} if (reason := obstacle(self.design)) else {}

    @property
    def names(self) -> list[str]:
        return [wrapper for wrapper in _PARTS if wrapper not in self.obstacles]

    def _parts(self, wrappers: tuple[str, ...]) -> dict[str, str]:
        parts = (*_SHARED, *(part for wrapper in wrappers for part in _PARTS[wrapper]))
        prefix = f"{self.design.firmware.name}_"
        return {part: f"firmware/vhdl/{prefix * (part != 'emp_payload')}{part}.vhd" for part in parts}

    def sources(self, *wrappers: str) -> list[str]:
        """Their files in the archive, in the order that they must be analysed."""
        name = self.design.firmware.name
        packages = f"firmware/vhdl/{name}_pkg.vhd", f"registers/{name}_registers_pkg.vhd"
        return [*packages, *self._parts(wrappers).values()]

    def write(self, values: Mapping[str, object], folder: Path) -> None:
        form = self.design.words
        objects = object_slots(form) if "gt" in self.names else []
        for part, target in self._parts(tuple(self.names)).items():
            template = f"integration/templates/wrappers/{'bus_top' if part in ('ipbus', 'axi') else part}.vhd"
            text = render(template, **values, wrapper=part, objects=objects, has_taken=bool(form.find("taken")))
            write_text(folder / target, text)
        for wrapper in self.names:
            write_text(folder / f"firmware/vhdl/{wrapper}.files", "\n".join(self.sources(wrapper)) + "\n")

"""Describes the VHDL between the core and a board: which wrappers a design gets, and what each consists of."""

from dataclasses import dataclass

from doubleae_trigger.base import InputError, suggestion
from doubleae_trigger.design import CROSSING_MHZ, Design
from doubleae_trigger.firmware.tools import is_same_part
from doubleae_trigger.integration import _global_trigger

_BUS = ("bus_pkg", "bridge", "register_bank", "marker", "sections", "controlled")
_FRAMED = (*_BUS, "padding", "framed")


@dataclass(frozen=True)
class Wrapper:
    """Describes one kind of wrapper by its VHDL parts, its clocks and its bus ports."""

    parts: tuple[str, ...]  # in the order that they must be analysed; the last is its top
    crossing_clock: str = ""  # the names of its clock ports; empty for one that it lacks
    core_clock: str = ""
    bus_clock: str = ""
    bus_ports: tuple[str, ...] = ()  # patterns that match the names of its bus ports

    @property
    def clocks(self) -> list[str]:
        return [port for port in (self.crossing_clock, self.core_clock, self.bus_clock) if port]


WRAPPERS = {
    "ipbus": Wrapper((*_FRAMED, "ipbus_slave", "ipbus"), "clk40", "clk", "ipb_clk", ("ipb_*",)),
    "axi": Wrapper((*_FRAMED, "axi_slave", "axi"), "clk40", "clk", "s_axi_aclk", ("s_axi_*",)),
    "gt": Wrapper((*_FRAMED, "ipbus_slave", "ipbus", "gt_objects", "gt"), "lhc_clk", "clk", "ipb_clk", ("ipb_*",)),
    "condition": Wrapper(("padding", "gt_objects", "condition"), "lhc_clk"),
    "emp": Wrapper((*_BUS, "ipbus_slave", "emp", "emp_payload"), "", "clk_p", "clk", ("ipb_*", "rst")),
}


@dataclass(frozen=True)
class Wrappers:
    """Works out which wrappers fit a design, and their latencies, entities and files."""

    design: Design
    rtl_latency: int  # in clocks

    @property
    def condition_latency(self) -> int:
        """Return the latency of the `condition` wrapper, in crossings.

        Unless the design states one, it is the shortest that lines up with the Global Trigger's other conditions.
        """
        return self.design.board.latency_crossings or max(self.rtl_latency, _global_trigger.CONDITION_CLOCKS)

    @property
    def registers_outputs(self) -> bool:
        """Return the default of REGISTER_OUTPUTS: true, unless the board has no crossing to spare for it."""
        on_crossing_clock = self.design.firmware.clocks_per_crossing == 1
        return not (on_crossing_clock and self.design.board.latency_crossings == self.rtl_latency)

    @property
    def obstacles(self) -> dict[str, str]:
        """Map each wrapper that does not fit the design to the reason, with its remedy."""
        if not self.design.firmware.clocks_per_crossing:
            reason = f"the core is slower than the crossings; set firmware.clock_mhz to {CROSSING_MHZ} or more"
            return dict.fromkeys(("ipbus", "axi", "gt", "condition"), reason)
        if reason := _global_trigger.wiring_obstacle(self.design):
            return dict.fromkeys(("gt", "condition"), reason)
        if not self.rtl_latency <= self.condition_latency <= _global_trigger.MOST_CONDITION_CLOCKS:
            return {
                "condition": f"gtl_module has only its {CROSSING_MHZ} MHz clock, of which the core takes "
                f"{self.rtl_latency}; set firmware.clock_mhz to {CROSSING_MHZ}, and board.latency_crossings to what "
                f"the core then takes, up to {_global_trigger.MOST_CONDITION_CLOCKS}"
            }
        return {}

    @property
    def names(self) -> list[str]:
        """List the wrappers that fit the design."""
        return [wrapper for wrapper in WRAPPERS if wrapper not in self.obstacles]

    def require(self, wrapper: str) -> None:
        """Raise InputError unless a wrapper of this name exists and fits the design."""
        if wrapper not in WRAPPERS:
            raise InputError(f"there is no wrapper '{wrapper}'; {suggestion(wrapper, self.names)}")
        if wrapper in self.obstacles:
            raise InputError(f"this design has no {wrapper} wrapper: {self.obstacles[wrapper]}")

    @property
    def part_caution(self) -> str:
        """Return a warning if the core is timed for another FPGA than its board's, and otherwise ""."""
        ours = self.design.firmware.part
        theirs = self.design.board.part or (_global_trigger.PART if "gt" in self.names else "")
        if is_same_part(ours, theirs):
            return ""
        board = "the board" if self.design.board.part else "the Global Trigger's board"
        return (
            f"The core is pipelined and timed for the {ours}, and {board} has the {theirs}, where it may miss "
            "its clock. Set firmware.part in design.toml to that, or board.part to the FPGA that you do have."
        )

    def entity(self, part: str) -> str:
        """Return the name of a part's VHDL entity or package."""
        return part if part == "emp_payload" else f"{self.design.firmware.name}_{part}"

    def top(self, wrapper: str) -> str:
        """Return the name of a wrapper's top entity."""
        return self.entity(WRAPPERS[wrapper].parts[-1])

    def parts(self, *wrappers: str) -> dict[str, str]:
        """Map each part of these wrappers to its file in the archive."""
        return {part: f"firmware/vhdl/{self.entity(part)}.vhd" for each in wrappers for part in WRAPPERS[each].parts}

    def sources(self, *wrappers: str) -> list[str]:
        """List the VHDL files of these wrappers in the archive, in the order that they must be analysed."""
        name = self.design.firmware.name
        return [f"firmware/vhdl/{name}_pkg.vhd", f"registers/{name}_registers_pkg.vhd", *self.parts(*wrappers).values()]

"""Carries out a hand-off's plan: puts its files into a folder. It judges and measures nothing."""

from dataclasses import dataclass, replace
from pathlib import Path

from doubleae_trigger.base import folder_digests, log, write_files, write_json, write_text
from doubleae_trigger.base.schemas import Manifest, Override, RecordEntry, Report
from doubleae_trigger.events import Words
from doubleae_trigger.integration._anonymous import anonymous_calibration, anonymous_provenance
from doubleae_trigger.integration._board_files import write_board_files
from doubleae_trigger.integration._contents import FORMAT, Delivery, write_contents
from doubleae_trigger.integration._firmware import Firmware
from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.integration._patterns import write_patterns
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.model import save_core
from doubleae_trigger.project import (
    CORE,
    DESIGN,
    REGISTERS,
    REPORT_JSON,
    REPORT_PAGE,
    Trained,
    has_had_other_registers,
    save_calibration,
)
from doubleae_trigger.project.datasets import Rates


def _write_project(trained: Trained, rates: Rates, folder: Path) -> None:
    """Write the design, core and registers that were judged, and not what their files may hold by now."""
    calibration = trained.calibration
    recount = rates.shipped
    if recount and min(recount.region_events) and recount != calibration:
        # Edited registers come with the counts that they give.
        name = f"{calibration.name[:90]}-edited" if calibration.is_edited else calibration.name
        calibration = replace(recount, trigger=calibration.trigger, name=name, date=calibration.date)
    if has_had_other_registers(trained):
        calibration = replace(calibration, origin=replace(calibration.origin, replaced_others=True))
    write_text(folder / DESIGN, trained.design_text)
    save_core(folder / CORE, trained.core, anonymous_provenance(trained.provenance))
    save_calibration(folder / REGISTERS, anonymous_calibration(calibration), trained.core_sha256)


@dataclass(frozen=True)
class Plan:
    """Holds all that a hand-off will contain, once the gates have cleared it."""

    trained: Trained
    firmware: Firmware
    report: Report
    page: str  # the review page
    wrappers: Wrappers
    link_maps: tuple[LinkMap, LinkMap]
    events: Words  # the events that its link patterns and benches play
    rates: Rates
    overrides: list[Override]

    @property
    def withdrawn_records(self) -> list[RecordEntry]:
        return [record for record in self.report["evidence"] if record["withdrawn"]]

    @property
    def cautions(self) -> list[str]:
        """List warnings of what fails no gate, and may still spoil the trigger on its board."""
        found = [self.wrappers.part_caution] if self.wrappers.part_caution else []
        if self.trained.counts_empty_crossings:
            found.append(
                "The core counts a crossing with nothing in it, so empty bunches would spoil the prediction. Hold "
                "`valid` at 0 for them, or set menu.least_pt_gev in design.toml and train again."
            )
        return found


def assemble(plan: Plan, folder: Path) -> Manifest:
    """Write the files of a hand-off into `folder`, and return the manifest that describes them."""
    trained = plan.trained
    report = plan.report
    wrappers = plan.wrappers
    firmware_sha256 = plan.firmware.sha256
    write_files(folder / "firmware", plan.firmware.hls | plan.firmware.from_vitis)
    write_board_files(trained, wrappers, plan.firmware.rtl, folder)
    write_patterns(trained, plan.events, folder / "vectors")
    delivery = Delivery(
        report=report,
        wrappers=wrappers,
        link_maps=plan.link_maps,
        firmware_sha256=firmware_sha256,
        rates=plan.rates,
        overrides=plan.overrides,
        cautions=plan.cautions,
        events=plan.events,
        verilog=sorted(plan.firmware.rtl),
    )
    write_contents(trained, delivery, folder)
    if wrappers.obstacles:
        log.info("wrappers that do not fit this design: %s. wrappers.md says why", ", ".join(wrappers.obstacles))
    _write_project(trained, plan.rates, folder / "project")
    write_text(folder / REPORT_PAGE, plan.page)
    write_json(folder / REPORT_JSON, report)
    return {
        "format": FORMAT,
        "name": trained.design.firmware.name,
        "working_point": trained.calibration.label,
        "hashes": {"firmware": firmware_sha256, **report["hashes"]},
        "tools": report["tools"],
        "checks": report["checks"],
        "rate_hz": plan.rates.rate_hz,
        "overrides": plan.overrides,
        "withdrawn": plan.withdrawn_records,
        "earlier_failures": report["earlier_failures"],
        "loosened_tolerances": report["loosened_tolerances"],
        "cautions": plan.cautions,
        "wrappers": wrappers.names,
        "wrappers_left_out": wrappers.obstacles,
        "evidence": report["evidence"],
        "files": folder_digests(folder),
    }

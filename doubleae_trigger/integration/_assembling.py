"""Carries out a hand-off's plan: puts its files into a folder. It judges and measures nothing."""

import shutil
from dataclasses import dataclass, replace
from pathlib import Path

from doubleae_trigger.base._files import digest, folder_digests
from doubleae_trigger.base._progress import log
from doubleae_trigger.datasets._rates import Rates
from doubleae_trigger.events._words import Words
from doubleae_trigger.gates._stages import VENDOR_EXPORT
from doubleae_trigger.integration._contents import FORMAT, Delivery, write_contents
from doubleae_trigger.integration._links import LinkMap
from doubleae_trigger.integration._patterns import write_patterns
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.project._folder import CORE, DESIGN, REGISTERS, REPORT_FILES, Trained
from doubleae_trigger.project._registers_file import save_calibration
from doubleae_trigger.schemas._commands import Manifest, Override
from doubleae_trigger.schemas._report import RecordEntry, Report


def _copy_project(trained: Trained, rates: Rates, folder: Path) -> None:
    folder.mkdir()
    for name in (DESIGN, CORE, REGISTERS):
        shutil.copyfile(trained.stored(name), folder / name)
    # Edited registers come with the counts that they give.
    if (counted := rates.shipped) and min(counted.region_events) and counted != trained.calibration:
        origin = counted.origin and replace(counted.origin, replaced_others=True)
        save_calibration(folder / REGISTERS, replace(counted, origin=origin), trained.core_sha256)


def _copy_firmware(trained: Trained, folder: Path) -> str:
    """Returns the firmware's hash: of its sources and constraints, which no register value enters."""
    for part in ("hls/src", "hls/scripts", "rtl"):
        shutil.copytree(trained.build / part, folder / part)
    firmware_sha256 = digest(folder_digests(folder))
    shutil.copytree(trained.build / "hls/tb", folder / "hls/tb")
    for name in ("hls/Makefile", "hls/vectors_short.hex"):
        shutil.copyfile(trained.build / name, folder / name)
    export = VENDOR_EXPORT.built(trained)
    record = VENDOR_EXPORT.current(trained)
    if export and record and record.usable:
        (folder / "ip").mkdir()
        shutil.copy(export.files[0], folder / "ip")
    return firmware_sha256


@dataclass(frozen=True)
class Plan:
    """All that a hand-off will say, once the gates have cleared it."""

    trained: Trained
    report: Report
    wrappers: Wrappers
    link_maps: tuple[LinkMap, LinkMap]
    events: Words  # of its link patterns
    rates: Rates
    overrides: list[Override]

    @property
    def withdrawn(self) -> list[RecordEntry]:
        return [record for record in self.report["evidence"] if record["withdrawn"]]

    @property
    def cautions(self) -> list[str]:
        """What no gate fails, and may still spoil the trigger on its board."""
        found = [self.wrappers.part_caution] if self.wrappers.part_caution else []
        if self.trained.counts_empty_crossings:
            found.append(
                "The core counts a crossing with nothing in it, so empty bunches would spoil the prediction. Hold "
                "`valid` at 0 for them, or set menu.least_pt_gev in design.toml and train again."
            )
        return found


def assemble(plan: Plan, folder: Path) -> Manifest:
    trained = plan.trained
    report = plan.report
    wrappers = plan.wrappers
    firmware_sha256 = _copy_firmware(trained, folder / "firmware")
    write_patterns(trained, plan.events, folder / "vectors")
    stated = plan.link_maps, firmware_sha256, plan.rates, plan.overrides, plan.cautions, plan.events
    write_contents(trained, Delivery(report, wrappers, *stated), folder)
    if wrappers.obstacles:
        log.info("wrappers that do not fit this design: %s. wrappers.md says why", ", ".join(wrappers.obstacles))
    _copy_project(trained, plan.rates, folder / "project")
    for name in REPORT_FILES:
        shutil.copyfile(trained.build / name, folder / name)
    return {
        "format": FORMAT,
        "name": trained.design.firmware.name,
        "hashes": {"firmware": firmware_sha256, **report["hashes"]},
        "tools": report["tools"],
        "checks": report["checks"],
        "rate_hz": plan.rates.rate_hz,
        "overrides": plan.overrides,
        "withdrawn": plan.withdrawn,
        "earlier_failures": report["earlier_failures"],
        "loosened_tolerances": report["loosened_tolerances"],
        "cautions": plan.cautions,
        "wrappers": wrappers.names,
        "wrappers_left_out": wrappers.obstacles,
        "evidence": report["evidence"],
        "files": folder_digests(folder),
    }

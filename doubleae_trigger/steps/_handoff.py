"""`doubleae handoff`."""

import shutil
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base._files import digest, file_digest, folder_digests, write_json, write_text
from doubleae_trigger.base._progress import log
from doubleae_trigger.events._reading import PathLike, Paths, load_words
from doubleae_trigger.gates._clearance import check_overridable, checked_reason, cleared, refuse_stale_build
from doubleae_trigger.integration._archive import write_archive
from doubleae_trigger.integration._contents import FORMAT, Delivery, Rates, write_contents
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.project._cache import versions
from doubleae_trigger.project._data import FORMER_TEST, sample_files
from doubleae_trigger.project._folder import CORE, DESIGN, REGISTERS, Trained, load_trained, locked
from doubleae_trigger.project._registers_file import save_calibration
from doubleae_trigger.project._stages import VENDOR_EXPORT
from doubleae_trigger.schemas._commands import HandedOff
from doubleae_trigger.steps._hls import passing_csim
from doubleae_trigger.steps._patterns import link_maps, pattern_words, write_patterns
from doubleae_trigger.steps._rates import stated_rates
from doubleae_trigger.steps._report import REPORT_FILES, write_review
from doubleae_trigger.steps._rtl import written_rtl

_BUFFER_FRAMES = 1024  # of an EMP board's link buffers, less room below for the latency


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
    export, record = VENDOR_EXPORT.cache.current(trained), VENDOR_EXPORT.current(trained)
    if export and record and record.usable:
        (folder / "ip").mkdir()
        shutil.copy(export.files[0], folder / "ip")
    return firmware_sha256


def handoff(
    project: PathLike,
    output: PathLike,
    *,
    events: Paths = (),
    override: Sequence[str] | str = (),
    reason: str | None = None,
) -> HandedOff:
    """Write the integration archive into the folder `output`. `events` replace the sample in its patterns.

    A failed gate blocks it, unless `override` names the gate. The manifest then shows that, with the `reason`.
    """
    overridden = [override] if isinstance(override, str) else list(override)
    check_overridable(overridden)
    stated = checked_reason("--override", overridden, reason)
    with locked(project) as opened, TemporaryDirectory() as scratch:
        trained, folder = load_trained(opened), Path(scratch)
        inputs, outputs = link_maps(trained)
        fitting = max(_BUFFER_FRAMES // inputs.frames - 64, 8)
        words = (
            pattern_words(trained, events)
            if events
            else load_words(sample_files(trained, "background", FORMER_TEST), fitting)
        )
        refuse_stale_build(trained)
        passing_csim(trained)
        reviewed, report = write_review(trained)
        overrides, rates = cleared(reviewed, overridden, stated), stated_rates(trained)
        withdrawn = [record for record in reviewed.records if record["withdrawn"]]
        latency_cycles = written_rtl(trained)["latency_cycles"]
        firmware_sha256 = _copy_firmware(trained, folder / "firmware")
        write_patterns(trained, words, folder / "vectors")
        delivery = Delivery(report, latency_cycles, (inputs, outputs), firmware_sha256, rates, overrides, words)
        write_contents(trained, delivery, folder)
        wrappers = Wrappers(trained.design)
        for wrapper, obstacle in wrappers.obstacles.items():
            log.info("the archive has no %s wrapper: %s", wrapper, obstacle)
        _copy_project(trained, rates, folder / "project")
        for name in REPORT_FILES:
            shutil.copyfile(trained.build / name, folder / name)
        manifest = {
            "format": FORMAT,
            "name": trained.design.firmware.name,
            "hashes": {"firmware": firmware_sha256, **report["hashes"]},
            "tools": report["tools"],
            "checks": report["checks"],
            "rate_hz": rates.rate_hz,
            "overrides": overrides,
            "withdrawn": withdrawn,
            "loosened_tolerances": report["loosened_tolerances"],
            "wrappers": wrappers.names,
            "wrappers_left_out": wrappers.obstacles,
            "evidence": reviewed.records,
            "files": folder_digests(folder),
        }
        write_json(folder / "manifest.json", manifest)
        write_text(
            folder / "SHA256SUMS", "".join(f"{sha256}  {name}\n" for name, sha256 in folder_digests(folder).items())
        )
        # Named by the firmware, then by everything else, so that no hand-off replaces a different one.
        contents = file_digest(folder / "SHA256SUMS")
        root = f"{trained.design.firmware.name}-{versions()['doubleae-trigger']}-{firmware_sha256[:8]}-{contents[:8]}"
        archive = Path(output) / f"{root}.tar.gz"
        write_archive(folder, root, archive)
    return {
        "format": FORMAT,
        "output": str(archive),
        "sha256": file_digest(archive),
        "firmware_sha256": firmware_sha256,
        "checks": report["checks"],
        "rate_hz": rates.rate_hz,
        "overrides": overrides,
        "withdrawn": withdrawn,
    }

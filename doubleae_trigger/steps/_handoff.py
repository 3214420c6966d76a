"""`doubleae handoff`."""

import shutil
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger._errors import CheckFailed, InputError
from doubleae_trigger._files import digest, file_digest, folder_digests, write_json, write_text
from doubleae_trigger._progress import log
from doubleae_trigger._results import FAIL
from doubleae_trigger.abcd._calibration import Calibration
from doubleae_trigger.events._reading import PathLike, Paths, load_words
from doubleae_trigger.integration._archive import write_archive
from doubleae_trigger.integration._contents import FORMAT, Delivery, write_contents
from doubleae_trigger.project._cache import versions
from doubleae_trigger.project._data import TEST, sample_files, training_background
from doubleae_trigger.project._folder import CORE, DESIGN, REGISTERS, Trained, load_trained, locked
from doubleae_trigger.project._stages import CSIM, VENDOR_EXPORT
from doubleae_trigger.schemas._commands import HandedOff
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._calibrate import Calibrator
from doubleae_trigger.steps._hls import simulate_c
from doubleae_trigger.steps._patterns import link_maps, pattern_words, write_patterns
from doubleae_trigger.steps._report import stale_stages, write_report
from doubleae_trigger.steps._rtl import written_rtl

_BUFFER_FRAMES = 1024  # of an EMP board's link buffers, less room below for the latency
_RATE_EFFICIENCIES = (0.01, 0.005, 0.002, 0.001, 0.0005, 0.0002, 0.0001, 0.00001)


def _reviewed(trained: Trained) -> Report:
    if stale := stale_stages(trained):
        commands = " and ".join(dict.fromkeys(f"`doubleae {stage.command}`" for stage in stale))
        raise CheckFailed(
            f"no hand-off: the results of {', '.join(stage.cache.name for stage in stale)} are stale; "
            f"run {commands}, or remove {trained.build}"
        )
    if not CSIM.cache.has_run(trained):
        simulate_c(trained)
    report = write_report(trained)
    if failed := [check for check in report["checks"] if check["status"] == FAIL]:
        raise CheckFailed(
            "no hand-off: " + "; ".join(f"{check['name']} failed ({check['detail']})" for check in failed)
        )
    return report


def _rate_table(trained: Trained) -> list[Calibration]:
    try:
        calibrator = Calibrator(trained.core, training_background(trained, trained.provenance))
    except InputError as error:
        log.warning("the hand-off has no table of rates: %s", error)
        return []
    table = []
    for efficiency in _RATE_EFFICIENCIES:
        with suppress(InputError):  # the table ends where the events do
            table.append(calibrator.at(efficiency))
    return table


def _copy_firmware(trained: Trained, folder: Path) -> str:
    """Returns the firmware's hash: of its sources and constraints, which no register value enters."""
    for part in ("hls/src", "hls/scripts", "rtl"):
        shutil.copytree(trained.build / part, folder / part)
    firmware_sha256 = digest(folder_digests(folder))
    shutil.copytree(trained.build / "hls/tb", folder / "hls/tb")
    for name in ("hls/Makefile", "hls/vectors_short.hex"):
        shutil.copyfile(trained.build / name, folder / name)
    if (export := VENDOR_EXPORT.cache.current(trained)) and export.files:
        (folder / "ip").mkdir()
        shutil.copy(export.files[0], folder / "ip")
    return firmware_sha256


def handoff(project: PathLike, output: PathLike, *, events: Paths = ()) -> HandedOff:
    """Write the integration archive into the folder `output`. `events` replace the sample in its patterns."""
    with locked(project) as opened, TemporaryDirectory() as scratch:
        trained, folder = load_trained(opened), Path(scratch)
        inputs, outputs = link_maps(trained)
        fitting = max(_BUFFER_FRAMES // inputs.frames - 64, 8)
        words = (
            pattern_words(trained, events) if events else load_words(sample_files(trained, "background", TEST), fitting)
        )
        report = _reviewed(trained)
        latency_cycles = written_rtl(trained)["latency_cycles"]
        firmware_sha256 = _copy_firmware(trained, folder / "firmware")
        write_patterns(trained, words, folder / "vectors")
        write_contents(
            trained, Delivery(report, latency_cycles, (inputs, outputs), firmware_sha256, _rate_table(trained)), folder
        )
        copies = {f"project/{name}": trained.stored(name) for name in (DESIGN, CORE, REGISTERS)}
        for target, source in (
            copies | {name: trained.build / name for name in ("report.html", "report.json")}
        ).items():
            (folder / target).parent.mkdir(exist_ok=True)
            shutil.copyfile(source, folder / target)
        manifest = {
            "format": FORMAT,
            "name": trained.design.firmware.name,
            "hashes": {"firmware": firmware_sha256, **report["hashes"]},
            "tools": report["tools"],
            "checks": report["checks"],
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
    }

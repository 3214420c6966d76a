"""`doubleae report`, which every build command ends with."""

from pathlib import Path

from doubleae_trigger._errors import InputError
from doubleae_trigger._files import digest, file_digest, folder_digests, write_json, write_text
from doubleae_trigger._results import NOT_RUN, Check, Figure, Findings, merged
from doubleae_trigger.events._reading import PathLike
from doubleae_trigger.project._cache import versions
from doubleae_trigger.project._data import SAMPLE_LABEL, training_background
from doubleae_trigger.project._folder import DESIGN, MODEL, Trained, load_trained, locked
from doubleae_trigger.project._stages import AGREEMENT, CSIM, EVALUATION, FIRMWARE_STAGES, Stage
from doubleae_trigger.reporting._budget import budget_check
from doubleae_trigger.schemas._report import Report, VendorReport
from doubleae_trigger.toolchain._amd_folder import read_reports

_WHY_NOT_RUN = {
    "csim": "run `doubleae hls`",
    "float-agreement": "run `doubleae hls`",
    "closure": "run `doubleae hls`",
    "rtl-sim": "run `doubleae cosim`",
    "vendor-cosim": "run `doubleae cosim` where Vitis HLS is installed",
    "vendor-synth": "run `doubleae synth` where Vitis HLS is installed",
    "timing": "run `doubleae synth`",
}


def stale_stages(trained: Trained) -> list[Stage]:
    return [stage for stage in FIRMWARE_STAGES if stage.cache.has_run(trained) and stage.current(trained) is None]


def _with_latency_ns(figures: list[Figure], period_ns: float) -> list[Figure]:
    """A simulation counts clocks."""
    timed = {figure.tool for figure in figures if figure.name == "latency_ns"}
    counted = (figure for figure in figures if figure.name == "latency_cycles" and figure.tool not in timed)
    return [*figures, *(Figure("latency_ns", round(f.value * period_ns, 3), f.source, f.tool) for f in counted)]


def gather(trained: Trained, vendor: Findings | None = None) -> Report:
    """All that is known of today's core. Results of an older one count as not run."""
    from doubleae_trigger.steps._physics import check_physics, layers

    firmware, physics = trained.design.firmware, check_physics(trained)
    current = {stage: findings for stage in FIRMWARE_STAGES if (findings := stage.current(trained))}
    parts = [physics, *current.values(), *([vendor] if vendor else [])]
    found = [check for part in parts for check in part.checks]
    figures = _with_latency_ns([figure for part in parts for figure in part.figures], firmware.period_ns)
    if firmware.reuse_factor > 1:
        figures.append(Figure("ii", firmware.reuse_factor, "model", "the HLS core's reuse factor"))
    reasons = _WHY_NOT_RUN | {
        stage.check: f"the last result is stale; run `doubleae {stage.command}`"
        for stage in stale_stages(trained)
        if stage.check in _WHY_NOT_RUN
    }
    found.append(budget_check(figures, trained.design.budget))
    checks = [
        merged(name, found, reasons.get(name, "")) for name in dict.fromkeys([*reasons, *(c.name for c in found)])
    ]
    hashes = {
        "core": trained.core_sha256,
        "design": file_digest(trained.folder / DESIGN),
        "model": file_digest(trained.stored(MODEL)),
        "training_data": trained.provenance.words_sha256,
    }
    if (csim := current.get(CSIM)) and csim.tools:
        hashes["hls_source"] = digest(folder_digests(trained.build / "hls/src"))
    agreement = AGREEMENT.current(trained) if physics.checks[0].status != NOT_RUN else None
    return {
        **Findings(tuple(checks), tuple(figures)).document(),
        "sample": training_background(trained, trained.provenance).label if agreement else None,
        "signal_sample": SAMPLE_LABEL,
        "agreement": agreement.result if agreement else None,
        "layers": layers(trained),
        "registers": trained.registers.entry(),
        "hashes": hashes,
        "tools": versions() | (csim.tools if csim else {}),
    }


def write_report(trained: Trained, vendor: Findings | None = None) -> Report:
    from doubleae_trigger.reporting._page import review_page

    document = gather(trained, vendor)
    images = {"agreement": sorted((trained.build / "agreement").glob("*.png")) if document["agreement"] else []}
    if study := EVALUATION.current(trained):
        images["study"] = study.files
    write_text(trained.build / "report.html", review_page(document, trained.design, images))
    write_json(trained.build / "report.json", document)
    return document


def report(project: PathLike | None = None, *, vendor: PathLike | None = None) -> Report | VendorReport:
    """Write a project's report.json and review page, or read a folder of AMD reports, or both."""
    reports = [] if vendor is None else read_reports(Path(vendor))
    names = [each.path.relative_to(vendor or "").as_posix() for each in reports]
    found = Findings(tuple(c for r in reports for c in r.checks), tuple(f for r in reports for f in r.figures))
    read = found if reports else None
    if project is not None:
        with locked(project) as opened:
            return write_report(load_trained(opened), read)
    if read is None:
        raise InputError("give a project, or --vendor with a folder of AMD reports")
    checks = [merged(name, list(read.checks), "the folder has no such report") for name in ("vendor-cosim", "timing")]
    checks.append(Check("budget", NOT_RUN, "give a project too, for its budget"))
    return VendorReport(**Findings(tuple(checks), read.figures).document(), reports=names)

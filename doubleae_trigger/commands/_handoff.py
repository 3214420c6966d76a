"""`doubleae handoff`: the gates clear a plan, which is then assembled and packed."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base import (
    PathLike,
    Paths,
    check_output,
    check_output_folder,
    file_digest,
    log,
    make_output_folder,
)
from doubleae_trigger.base.schemas import HandedOff
from doubleae_trigger.commands._report import render_page, write_verdicts
from doubleae_trigger.events.readers import local_files
from doubleae_trigger.integration import (
    ARCHIVE,
    FORMAT,
    Plan,
    Wrappers,
    anonymous_checks,
    assemble,
    link_maps,
    pattern_words,
    read_firmware,
    seal,
    write_archive,
)
from doubleae_trigger.project import Trained, load_trained, locked, written_rtl
from doubleae_trigger.project.datasets import stated_rates, vector_words
from doubleae_trigger.review.gates import (
    RTL_SIM,
    YOSYS,
    blocks_whatever_tools_find,
    check_overridable,
    checked_reason,
    cleared,
    judge_project,
    refuse_stale_build,
)
from doubleae_trigger.review.measuring import map_rtl, measure_physics, passing_csim, simulate_rtl

_BUFFER_FRAMES = 1024  # of an EMP board's link buffers, less room below for the latency


def _run_missing_checks(trained: Trained, overridden: Sequence[str]) -> None:
    """Run each check of an open tool that has no result, unless the hand-off is sure to be refused."""
    csim = passing_csim(trained)
    written_rtl(trained)  # before the gates, which judge its schedule
    missing = [stage for stage in (RTL_SIM, YOSYS) if not stage.has_result(trained)]
    if csim is None or not missing:
        return
    if blocks_whatever_tools_find(judge_project(trained, measure_physics(trained)), overridden):
        return
    if RTL_SIM in missing:
        simulate_rtl(trained, csim, waveform=False)
    if YOSYS in missing:
        map_rtl(trained)


def _plan(trained: Trained, events: Paths, overridden: Sequence[str], reason: str) -> Plan:
    """Bring the checks up to date, and take all that will be shipped into memory. Raise CheckFailed if one blocks."""
    links = link_maps(trained)
    if events:
        words = pattern_words(trained, events)
    else:
        fitting = max(_BUFFER_FRAMES // links[0].frames - 64, 8)
        words = vector_words(trained, fitting)
    refuse_stale_build(trained)
    _run_missing_checks(trained, overridden)
    firmware = read_firmware(trained)  # before the verdicts, so that no later edit can reach the archive
    verdicts, report = write_verdicts(trained)
    overrides = anonymous_checks(cleared(verdicts, overridden, reason), trained)
    report = anonymous_checks(report, trained)
    wrappers = Wrappers(trained.design, written_rtl(trained)["latency_cycles"])
    page = render_page(trained, report)
    return Plan(trained, firmware, report, page, wrappers, links, words, stated_rates(trained), overrides)


def handoff(
    project: PathLike,
    output: PathLike,
    *,
    events: Paths = (),
    override: Sequence[str] | str = (),
    reason: str | None = None,
    force: bool = False,
) -> HandedOff:
    """Write the integration archive into the folder `output`. `events` replace the sample in its patterns.

    It first runs each check of an open tool that has not run. A gate that fails, or that could not be judged, blocks
    it, unless `override` names the gate. The manifest then shows that, with the `reason`.
    `force` lets the output replace a file of another kind.
    """
    overridden = [override] if isinstance(override, str) else list(override)
    check_overridable(overridden)
    stated = checked_reason("`override=`", overridden, reason)
    folder = Path(output)
    with locked(project) as opened, TemporaryDirectory() as scratch:
        # Messages then name the project by a path that can be told from a word, and left out of the archive.
        trained = load_trained(replace(opened, folder=opened.folder.absolute()))
        inputs = [*local_files(events), *trained.own_files()]
        check_output_folder(folder, inputs, force=force)
        manifest = assemble(_plan(trained, events, overridden, stated), Path(scratch))
        archive = folder / seal(Path(scratch), manifest)
        make_output_folder(folder)
        check_output(archive, ARCHIVE, inputs, force=force)
        write_archive(Path(scratch), archive)
    for caution in manifest["cautions"]:
        log.warning("%s", caution)
    return {
        "format": FORMAT,
        "output": str(archive),
        "sha256": file_digest(archive),
        "firmware_sha256": manifest["hashes"]["firmware"],
        "checks": manifest["checks"],
        "rate_hz": manifest["rate_hz"],
        "overrides": manifest["overrides"],
        "withdrawn": manifest["withdrawn"],
        "earlier_failures": manifest["earlier_failures"],
        "cautions": manifest["cautions"],
    }

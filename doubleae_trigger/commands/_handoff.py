"""Implements `doubleae handoff`: once the gates have cleared a plan, it assembles and packs the archive."""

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
from doubleae_trigger.project import Trained, load_trained, lock_project, update_rtl
from doubleae_trigger.project.datasets import stated_rates, vector_words
from doubleae_trigger.review.gates import (
    RTL_SIM,
    YOSYS,
    blocks_whatever_tools_find,
    check_overridable,
    checked_reason,
    judge_project,
    refuse_stale_build,
    require_clearance,
)
from doubleae_trigger.review.measuring import map_rtl, measure_physics, passing_csim, simulate_rtl

_BUFFER_FRAMES = 1024  # The link buffers of an EMP board hold this many.
_LATENCY_ROOM_EVENTS = 64  # The default patterns leave this much of a buffer free, for the latency.


def _run_missing_checks(trained: Trained, overridden: Sequence[str]) -> None:
    """Run each check of an open tool that has no result, unless the hand-off is sure to be refused."""
    csim = passing_csim(trained)
    update_rtl(trained)  # Write the RTL first, since the gates judge its schedule.
    missing = [stage for stage in (RTL_SIM, YOSYS) if not stage.has_result(trained)]
    if csim is None or not missing:
        return
    if blocks_whatever_tools_find(judge_project(trained, measure_physics(trained)), overridden):
        return
    if RTL_SIM in missing:
        simulate_rtl(trained, csim, waveform=False)
    if YOSYS in missing:
        map_rtl(trained)


def _clear_plan(trained: Trained, events: Paths, overridden: Sequence[str], reason: str) -> Plan:
    """Bring the checks up to date, and take all that will be shipped into memory. Raise CheckFailed if one blocks."""
    links = link_maps(trained)
    if events:
        words = pattern_words(trained, events)
    else:
        n_events = max(_BUFFER_FRAMES // links[0].frames - _LATENCY_ROOM_EVENTS, 8)
        words = vector_words(trained, n_events)
    refuse_stale_build(trained)
    _run_missing_checks(trained, overridden)
    firmware = read_firmware(trained)  # Read it before the verdicts, so that no later edit reaches the archive.
    verdicts, report = write_verdicts(trained)
    overrides = anonymous_checks(require_clearance(verdicts, overridden, reason), trained)
    report = anonymous_checks(report, trained)
    wrappers = Wrappers(trained.design, update_rtl(trained)["latency_cycles"])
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
    """Write the archive that an integrator needs, if the gates allow it.

    It first runs each check of an open tool that has no result yet. A gate that fails, or that could not be
    judged, blocks the hand-off unless it is overridden.

    Args:
        project: The folder of a trained project.
        output: The folder to write the archive into.
        events: Events files to make the link patterns from. By default they are made of as many events of the
            sample as an EMP board's buffers hold.
        override: The gate or gates that may not block the hand-off. The manifest shows each override. The gate
            "csim" cannot be overridden.
        reason: Why the gates are overridden, for the manifest. `override` needs it.
        force: Whether the archive may replace a file of another kind. It never replaces an input.

    Returns:
        A dictionary with the archive's path as `output`, its `sha256`, the `working_point`, the `checks`, the total
        `rate_hz`, the `overrides`, and `cautions` about what fails no gate and may still spoil the trigger on its
        board.

    Raises:
        CheckFailed: A gate blocks the hand-off.
        InputError: `override` names an unknown gate, or comes without a `reason`.

    Example:
        >>> result = dae.handoff("my_trigger", "delivery")
        >>> result["output"]
        'delivery/...tar.gz'
    """
    overridden = [override] if isinstance(override, str) else list(override)
    check_overridable(overridden)
    stated_reason = checked_reason("`override=`", overridden, reason)
    folder = Path(output)
    with lock_project(project) as opened, TemporaryDirectory() as scratch:
        # An absolute path cannot be mistaken for a word of a message, so it can be removed from the archive's texts.
        trained = load_trained(replace(opened, folder=opened.folder.absolute()))
        inputs = [*local_files(events), *trained.own_files()]
        check_output_folder(folder, inputs, force=force)
        manifest = assemble(_clear_plan(trained, events, overridden, stated_reason), Path(scratch))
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
        "working_point": manifest["working_point"],
        "checks": manifest["checks"],
        "rate_hz": manifest["rate_hz"],
        "overrides": manifest["overrides"],
        "withdrawn": manifest["withdrawn"],
        "earlier_failures": manifest["earlier_failures"],
        "cautions": manifest["cautions"],
    }

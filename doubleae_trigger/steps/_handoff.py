"""`doubleae handoff`: the gates clear a plan, which is then assembled and packed."""

from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from doubleae_trigger.base._files import PathLike, Paths, file_digest
from doubleae_trigger.base._progress import log
from doubleae_trigger.checks._csim import passing_csim
from doubleae_trigger.datasets._rates import stated_rates
from doubleae_trigger.datasets._sample import vector_words
from doubleae_trigger.gates._clearance import check_overridable, checked_reason, cleared, refuse_stale_build
from doubleae_trigger.integration._archive import pack
from doubleae_trigger.integration._assembling import Plan, assemble
from doubleae_trigger.integration._contents import FORMAT
from doubleae_trigger.integration._patterns import link_maps, pattern_words
from doubleae_trigger.integration._wrappers import Wrappers
from doubleae_trigger.project._folder import Trained, load_trained, locked
from doubleae_trigger.project._generated import written_rtl
from doubleae_trigger.schemas._commands import HandedOff
from doubleae_trigger.schemas._report import Report
from doubleae_trigger.steps._report import write_verdicts

_BUFFER_FRAMES = 1024  # of an EMP board's link buffers, less room below for the latency


def _warn_of_size(trained: Trained, report: Report, model_luts: int) -> None:
    """The model is too rough to fail a gate."""
    limit = trained.design.budget.lut
    if model_luts > limit and not any(figure["name"] == "lut" for figure in report["figures"]):
        log.warning(
            "our RTL takes about %s LUT by alkaid's model, and budget.lut is %s; run `doubleae synth` to measure it",
            f"{model_luts:,}",
            f"{limit:,}",
        )


def _planned(trained: Trained, events: Paths, overridden: Sequence[str], reason: str) -> Plan:
    """Brings the build up to date. Raises CheckFailed if a gate blocks the hand-off."""
    links = link_maps(trained)
    if events:
        words = pattern_words(trained, events)
    else:
        fitting = max(_BUFFER_FRAMES // links[0].frames - 64, 8)
        words = vector_words(trained, fitting)
    refuse_stale_build(trained)
    passing_csim(trained)
    rtl = written_rtl(trained)  # before the gates, which judge its schedule
    verdicts, report = write_verdicts(trained)
    overrides = cleared(verdicts, overridden, reason)
    _warn_of_size(trained, report, rtl["model_luts"])
    wrappers = Wrappers(trained.design, rtl["latency_cycles"])
    return Plan(trained, report, wrappers, links, words, stated_rates(trained), overrides)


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
    stated = checked_reason("`override=`", overridden, reason)
    with locked(project) as opened, TemporaryDirectory() as scratch:
        plan = _planned(load_trained(opened), events, overridden, stated)
        manifest = assemble(plan, Path(scratch))
        archive = pack(Path(scratch), manifest, Path(output))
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

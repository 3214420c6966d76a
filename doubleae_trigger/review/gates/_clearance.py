"""Whether the verdicts allow a hand-off, and the exceptions that the user has asked for."""

from collections.abc import Sequence
from dataclasses import asdict

from doubleae_trigger.base import FAIL, Check, CheckFailed, InputError, log, suggestion
from doubleae_trigger.base.schemas import Override
from doubleae_trigger.design import Tolerances
from doubleae_trigger.project import BROKE_OFF, Trained
from doubleae_trigger.review.gates._advice import advice
from doubleae_trigger.review.gates._stages import CSIM, FIRMWARE_STAGES, RTL_SIM, YOSYS
from doubleae_trigger.review.gates._table import gate_names
from doubleae_trigger.review.gates._verdicts import Verdicts

MAX_REASON_CHARACTERS = 1000
_GATES_OF_OPEN_TOOLS = ("rtl-sim", "timing", "budget", "alignment")


def checked_reason(option: str, names: Sequence[str], reason: str | None) -> str:
    """The reason for a withdrawal or an override, on one line."""
    text = " ".join((reason or "").split())
    if names and not 0 < len(text) <= MAX_REASON_CHARACTERS:
        raise InputError(f"{option} needs a `reason=` of up to {MAX_REASON_CHARACTERS:,} characters, for the manifest")
    if text and not names:
        raise InputError(f"`reason=` goes with {option}")
    if not text.isprintable():
        raise InputError("`reason=` has a character that cannot be printed; give plain text")
    return text


def check_overridable(names: Sequence[str]) -> None:
    for name in names:
        if name not in gate_names():
            raise InputError(f"there is no gate '{name}' to override; {suggestion(name, gate_names())}")
        if name == CSIM.check:
            raise InputError("csim cannot be overridden: the archive's own `make check` would fail")


def refuse_stale_build(trained: Trained) -> None:
    if stale := [stage for stage in FIRMWARE_STAGES if stage.is_stale(trained)]:
        commands = " and ".join(dict.fromkeys(f"`doubleae {stage.command}`" for stage in stale))
        raise CheckFailed(
            f"no hand-off: the results of {', '.join(stage.name for stage in stale)} are stale; run {commands} again"
        )


def _problem(check: Check) -> str:
    if check.status == FAIL:
        return f"{check.name} failed ({check.detail}).\n  {advice(check.name)}"
    return f"{check.name} has not run ({check.detail})."


def _blocking(verdicts: Verdicts) -> list[Check]:
    return [check for check in verdicts.findings.checks if check.status == FAIL or check.name in verdicts.unjudged]


def _problems(verdicts: Verdicts, override: Sequence[str], of_tools: bool) -> list[Check]:
    """List the checks that block. `of_tools` includes those that only wait for Verilator or Yosys."""
    left = [check for check in _blocking(verdicts) if check.name not in override]
    if of_tools:
        return left
    broke_off = {record["stage"] for record in verdicts.records if record["data_sha256"] == BROKE_OFF.sha256}
    retried = {stage.check for stage in (RTL_SIM, YOSYS) if stage.name in broke_off}
    return [c for c in left if c.name not in (retried if c.status == FAIL else _GATES_OF_OPEN_TOOLS)]


def blocks_whatever_tools_find(verdicts: Verdicts, override: Sequence[str]) -> bool:
    """Say whether a gate blocks the hand-off that no run of Verilator or Yosys could clear."""
    return bool(_problems(verdicts, override, of_tools=False))


def cleared(verdicts: Verdicts, override: Sequence[str], reason: str) -> list[Override]:
    """The gates that are overridden. Raises CheckFailed if any other blocks the hand-off."""
    blocking = _blocking(verdicts)
    # The tools are not run for a hand-off that is refused anyway, and need no mention then.
    if left := _problems(verdicts, override, of_tools=False) or _problems(verdicts, override, of_tools=True):
        failed = [record["id"] for record in verdicts.records if record["status"] == FAIL and not record["withdrawn"]]
        withdrawing = (
            f", or take out a record that does not apply ({', '.join(failed)}) with `doubleae report --withdraw`"
        )
        problems = "\n".join(map(_problem, left))
        raise CheckFailed(f"no hand-off: {problems}\nTo go on anyway, give `override=`{withdrawing if failed else ''}")
    for name in sorted(set(override) - {check.name for check in blocking}):
        log.warning("%s does not block the hand-off, so it needs no override", name)
    return [{"gate": c.name, "status": c.status, "detail": c.detail, "reason": reason} for c in blocking]


def loosened(tolerances: Tolerances) -> dict[str, float]:
    """The tolerances that let more pass than the defaults do."""
    defaults = asdict(Tolerances())
    return {
        key: value
        for key, value in asdict(tolerances).items()
        if (value < defaults[key] if key.startswith("min") else value > defaults[key])
    }

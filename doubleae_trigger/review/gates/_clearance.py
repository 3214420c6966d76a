"""Decides whether the verdicts allow a hand-off, given the exceptions that the user has asked for."""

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
    """Return the reason for a withdrawal or an override, on one line.

    Raise InputError if it is missing, too long or not printable, or if it comes without any `names`.
    """
    text = " ".join((reason or "").split())
    if names and not 0 < len(text) <= MAX_REASON_CHARACTERS:
        raise InputError(f"{option} needs a `reason=` of up to {MAX_REASON_CHARACTERS:,} characters, for the manifest")
    if text and not names:
        raise InputError(f"`reason=` goes with {option}")
    if not text.isprintable():
        raise InputError("`reason=` has a character that cannot be printed; give plain text")
    return text


def check_overridable(names: Sequence[str]) -> None:
    """Raise InputError if a name is not that of a gate, or is csim, which cannot be overridden."""
    for name in names:
        if name not in gate_names():
            raise InputError(f"there is no gate '{name}' to override; {suggestion(name, gate_names())}")
        if name == CSIM.check:
            raise InputError("csim cannot be overridden: the archive's own `make check` would fail")


def refuse_stale_build(trained: Trained) -> None:
    """Raise CheckFailed if any firmware stage has left stale results in build/, and name the commands to run."""
    stale = [stage for stage in FIRMWARE_STAGES if stage.is_stale(trained)]
    if CSIM in stale and CSIM.cache.current(trained):
        stale.remove(CSIM)  # Only the board's latency has changed, and the hand-off runs this check itself.
    if stale:
        commands = " and ".join(dict.fromkeys(f"`doubleae {stage.command}`" for stage in stale))
        raise CheckFailed(
            f"no hand-off: the results of {', '.join(stage.name for stage in stale)} are stale; run {commands} again"
        )


def _describe_problem(check: Check) -> str:
    """Say that a check has failed, with advice on what to do, or that it has not run."""
    if check.status == FAIL:
        return f"{check.name} failed ({check.detail}).\n  {advice(check.name)}"
    return f"{check.name} has not run ({check.detail})."


def _blocking_checks(verdicts: Verdicts) -> list[Check]:
    """List the checks that have failed, or that must run before a hand-off and have not."""
    return [check for check in verdicts.findings.checks if check.status == FAIL or check.name in verdicts.unjudged]


def _remaining_blocks(verdicts: Verdicts, override: Sequence[str], of_tools: bool) -> list[Check]:
    """List the checks that block a hand-off and are not overridden.

    Those that only wait for a run of Verilator or Yosys are included only if `of_tools` is set.
    """
    left = [check for check in _blocking_checks(verdicts) if check.name not in override]
    if of_tools:
        return left
    broke_off = {record["stage"] for record in verdicts.records if record["data_sha256"] == BROKE_OFF.sha256}
    retried = {stage.check for stage in (RTL_SIM, YOSYS) if stage.name in broke_off}

    def waits_for_a_tool(check: Check) -> bool:
        return check.name in (retried if check.status == FAIL else _GATES_OF_OPEN_TOOLS)

    return [check for check in left if not waits_for_a_tool(check)]


def blocks_whatever_tools_find(verdicts: Verdicts, override: Sequence[str]) -> bool:
    """Say whether a gate blocks the hand-off that no run of Verilator or Yosys could clear."""
    return bool(_remaining_blocks(verdicts, override, of_tools=False))


def require_clearance(verdicts: Verdicts, override: Sequence[str], reason: str) -> list[Override]:
    """Raise CheckFailed if a gate that is not overridden blocks the hand-off, and return the overrides used."""
    blocking = _blocking_checks(verdicts)
    # The tools are not run for a hand-off that is refused anyway, and need no mention then.
    left = _remaining_blocks(verdicts, override, of_tools=False) or _remaining_blocks(verdicts, override, of_tools=True)
    if left:
        failed = [record["id"] for record in verdicts.records if record["status"] == FAIL and not record["withdrawn"]]
        withdrawing = (
            f", or take out a record that does not apply ({', '.join(failed)}) with `doubleae report --withdraw`"
        )
        problems = "\n".join(map(_describe_problem, left))
        raise CheckFailed(f"no hand-off: {problems}\nTo go on anyway, give `override=`{withdrawing if failed else ''}")
    for name in sorted(set(override) - {check.name for check in blocking}):
        log.warning("%s does not block the hand-off, so it needs no override", name)
    return [{"gate": c.name, "status": c.status, "detail": c.detail, "reason": reason} for c in blocking]


def looser_than_defaults(tolerances: Tolerances) -> dict[str, float]:
    """Return the tolerances that let more pass than their defaults do, by name."""
    defaults = asdict(Tolerances())
    return {
        key: value
        for key, value in asdict(tolerances).items()
        if (value < defaults[key] if key.startswith("min") else value > defaults[key])
    }

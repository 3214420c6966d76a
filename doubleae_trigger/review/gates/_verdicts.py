"""Reaches one verdict for each gate, from all the records that stand."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from doubleae_trigger.base import FAIL, NOT_RUN, Check, Figure, Findings, merge_checks
from doubleae_trigger.base.schemas import EarlierFailure, RecordEntry
from doubleae_trigger.design import Design
from doubleae_trigger.firmware.tools import without_cosimulated_latency
from doubleae_trigger.project import BROKE_OFF, PERIOD, Evidence, Input, Record, Trained
from doubleae_trigger.project.datasets import calibration_data
from doubleae_trigger.review.gates._budget import budget_check, budget_rows
from doubleae_trigger.review.gates._closure import CLOSURE
from doubleae_trigger.review.gates._gate import HELD_OUT_STAGE
from doubleae_trigger.review.gates._stages import FIRMWARE_STAGES, Stage
from doubleae_trigger.review.gates._table import checks_of, gate_names, gates_of, judges_of
from doubleae_trigger.review.gates._timing import scheduled_figures

_OTHER_INPUTS: dict[Input, str] = {
    "model": "another model.h5",
    "cuts": "other thresholds or another lepton cut",
    "firmware": "other [firmware] settings",
    "hls": "other generated HLS",
    "rtl": "other generated Verilog",
}


@dataclass(frozen=True)
class Verdicts:
    """Holds the verdict of every gate on a project, and the records behind those verdicts."""

    findings: Findings  # a check for each gate, and every figure
    records: list[RecordEntry]  # all that stand, withdrawn ones too
    earlier_failures: list[EarlierFailure]  # of the same core, which no longer stand
    unjudged: list[str]  # the gates that have not run, and without which there is no hand-off


def _distinct_figures(records: Iterable[Record]) -> list[Figure]:
    """List the records' figures without repeats, since runs on other vectors give the same ones."""
    return list(dict.fromkeys(figure for record in records for figure in record.findings.figures))


def _with_latency_in_ns(figures: list[Figure], period_ns: float) -> list[Figure]:
    """Add a latency in ns for each tool that gave one only in clocks, since the budget is in ns."""
    timed = {figure.tool for figure in figures if figure.name == "latency_ns"}
    counted = [figure for figure in figures if figure.name == "latency_cycles" and figure.tool not in timed]
    return figures + [replace(f, name="latency_ns", value=round(f.value * period_ns, 3)) for f in counted]


def _all_figures(trained: Trained, records: Iterable[Record]) -> list[Figure]:
    """List the records' figures, with the latencies in ns and the modelled figures that stand in for a tool's."""
    firmware = trained.design.firmware
    measured = _distinct_figures(records)
    if firmware.reuse_factor == 1:
        measured = list(without_cosimulated_latency(measured))
    figures = _with_latency_in_ns(measured + scheduled_figures(trained, measured), firmware.period_ns)
    if firmware.reuse_factor > 1:
        figures.append(Figure("ii", firmware.reuse_factor, "model", "the HLS core's reuse factor"))
    return figures


def _over_budget(figures: list[Figure], design: Design) -> list[Figure]:
    """List the figures that exceed their limit in the design's budget."""
    return [row.figure for row in budget_rows(figures, design.budget) if row.exceeded]


def _record_entry(record: Record, design: Design, over_budget: list[Figure]) -> RecordEntry:
    """Describe a record and its checks for the report. `over_budget` are its own figures that exceed the budget."""
    checks = checks_of(record, design)
    if over_budget:
        checks.append(budget_check(over_budget, design.budget))
    return {
        "id": record.id,
        "stage": record.stage,
        "status": Findings(tuple(checks)).document()["verdict"],
        "checks": [check.entry() for check in checks],
        "data": record.data.label,
        "data_sha256": record.data.sha256,
        "made_from": {str(name): value for name, value in record.made_from.items()},
        "withdrawn": record.withdrawn or None,
    }


def _records_that_may_pass(trained: Trained, records: list[Record], built: dict[str, Record | None]) -> list[Record]:
    """Choose the records that may pass a gate, whereas any record that stands may fail one.

    For a firmware stage, that is the usable record of its files in build/, or else its newest usable one; a stale stage
    has none. `built` gives the record of each stage's files, or None if they are stale. Checks on events count only if
    they were made on the calibration's own data.
    """
    own = calibration_data(trained).sha256
    tools = {stage.name for stage in FIRMWARE_STAGES}
    newest = {record.stage: record for record in records if record.stage in tools and record.usable}
    for name, record in built.items():
        if record is None:
            newest.pop(name, None)
        elif record.usable:
            newest[name] = record
    others = [record for record in records if record.stage not in tools]
    applicable = [
        record for record in others if record.data.sha256 == own or not judges_of(record.stage, trained.design)
    ]
    return [*newest.values(), *applicable]


def _gate_verdict(name: str, failures: list[Check], others: list[Check], otherwise: str) -> Check:
    """Return one gate's verdict: a failure if any of `failures` is its own, or else its `others` merged.

    If it has no check at all, it has not run, and `otherwise` says why.
    """
    if failed := [check for check in failures if check.name == name]:
        return replace(failed[-1], detail="; ".join(check.detail for check in failed))
    return merge_checks(name, others, otherwise)


def _closure_is_stale(trained: Trained, evidence: Evidence) -> bool:
    """Say whether this core's closure was measured on the calibration's data, but no such record stands now."""
    own = calibration_data(trained)
    earlier = (record for record in evidence.of_this_core(evidence.records) if record.stage == HELD_OUT_STAGE)
    return evidence.find(HELD_OUT_STAGE, own) is None and any(record.data.sha256 == own.sha256 for record in earlier)


def _failed_checks(trained: Trained, records: list[Record]) -> list[Check]:
    """List the failed checks of these records, each with its record's id added to the detail."""
    return [
        replace(check, detail=f"{check.detail} [record {record.id}]")
        for record in records
        for check in checks_of(record, trained.design)
        if check.status == FAIL
    ]


def _why_not_run(trained: Trained, evidence: Evidence, stale: list[Stage], why_unmeasured: str) -> dict[str, str]:
    """Return the reason to give if a gate has no result, for each gate that is listed even without one."""
    reasons = {}
    for gate in gates_of(trained.design):
        if gate.remedy:
            reasons[gate.name] = why_unmeasured if gate.judge and why_unmeasured else gate.remedy
    for stage in stale:
        if stage.check in reasons:
            reasons[stage.check] = f"the last result is stale; run `doubleae {stage.command}`"
    if _closure_is_stale(trained, evidence):
        reasons[CLOSURE] = f"closure is stale, since the registers have been edited; {reasons[CLOSURE]}"
    for record in evidence.standing():
        if record.withdrawn:
            for check in checks_of(record, trained.design):
                reasons[check.name] = f"record {record.id} was withdrawn: {record.withdrawn}"
    return reasons


def _standing_entries(design: Design, standing: list[Record]) -> list[RecordEntry]:
    """Describe each record that stands for the report, failing those whose own figures exceed the budget."""
    over_budget = _over_budget(_with_latency_in_ns(_distinct_figures(standing), design.firmware.period_ns), design)
    entries = []
    for record in standing:
        figures = _with_latency_in_ns(_distinct_figures([record]), design.firmware.period_ns)
        entries.append(_record_entry(record, design, [figure for figure in figures if figure in over_budget]))
    return entries


def _in_stable_order(records: Iterable[Record]) -> list[Record]:
    """Sort records in an order that does not depend on which command ran first, so that archives are reproducible."""
    return sorted(records, key=lambda record: (record.stage, record.data.label, record.data.sha256, record.id))


def _earlier_failures(design: Design, evidence: Evidence) -> list[EarlierFailure]:
    """List this core's failed records that no longer stand, each with the reason why it does not.

    A run that broke off before its inputs changed is left out, since it says nothing of the core.
    """
    lapsed = [record for record in _in_stable_order(evidence.outdated_records()) if record.data != BROKE_OFF]
    failures: list[EarlierFailure] = []
    for record in (*lapsed, *_in_stable_order(evidence.of_this_core(evidence.replaced))):
        changed = evidence.changed_inputs(record)
        figures = _distinct_figures([record])
        if PERIOD in record.measured or "firmware" not in changed:
            figures = _with_latency_in_ns(figures, record.measured.get(PERIOD, design.firmware.period_ns))
        entry = _record_entry(record, design, _over_budget(figures, design))
        if entry["status"] != FAIL:
            continue
        reason = "a later run of the same check has replaced it"
        if changed and record in lapsed:
            reason = f"it is of {' and '.join(_OTHER_INPUTS[name] for name in changed)}"
        failures.append({**entry, "lapsed_because": reason})
    return failures


def _unjudged_gates(trained: Trained, evidence: Evidence, checks: list[Check], inspected: list[Check]) -> list[str]:
    """List the gates that have not run, though they could and must before a hand-off.

    A physics gate has been judged once it has counted its events, even if they were too few to tell, or has found on
    inspection that there is nothing to count.
    """
    not_run = {check.name for check in checks if check.status == NOT_RUN}
    explained = {check.name for check in inspected}
    own = calibration_data(trained)
    unjudged = []
    for gate in gates_of(trained.design):
        never_counted = gate.judge and gate.name not in explained and not evidence.find(gate.stage, own)
        if gate.name in not_run and (gate.must_pass(trained.design) or never_counted):
            unjudged.append(gate.name)
    return unjudged


def judge_project(trained: Trained, why_unmeasured: str = "") -> Verdicts:
    """Judge every gate from the project's records and its present state, without running any tool.

    `why_unmeasured` says what kept the physics gates from being measured just now.
    """
    evidence = Evidence(trained)
    design = trained.design
    # For each stage with files in build/, their record, or None if they are stale.
    built = {stage.name: stage.current(trained) for stage in FIRMWARE_STAGES if stage.cache.has_run(trained)}
    stale = [stage for stage in FIRMWARE_STAGES if stage.name in built and built[stage.name] is None]
    standing = evidence.standing()
    records = [record for record in standing if not record.withdrawn]
    figures = _all_figures(trained, _in_stable_order(records))
    inspections = [gate.inspect(trained, figures) for gate in gates_of(design) if gate.inspect]
    inspected = [check for check in inspections if check]
    deciding = _in_stable_order(_records_that_may_pass(trained, records, built))
    found = [check for record in deciding for check in checks_of(record, design)] + inspected
    failures = _failed_checks(trained, records) + [check for check in inspected if check.status == FAIL]
    reasons = _why_not_run(trained, evidence, stale, why_unmeasured)
    present = {*reasons, *(check.name for check in (*found, *failures))}
    checks = [_gate_verdict(name, failures, found, reasons.get(name, "")) for name in gate_names() if name in present]
    tools = {name: version for record in deciding for name, version in record.findings.tools.items()}
    return Verdicts(
        Findings(tuple(checks), tuple(figures), tools),
        _standing_entries(design, _in_stable_order(standing)),
        _earlier_failures(design, evidence),
        _unjudged_gates(trained, evidence, checks, inspected),
    )

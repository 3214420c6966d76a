"""One verdict for each gate, from all the records that stand."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from doubleae_trigger._design import Firmware, Tolerances
from doubleae_trigger._results import FAIL, NOT_RUN, PASS, Check, Figure, Findings, merged
from doubleae_trigger.gates._agreement import AGREEMENT_GATE, judge_agreement
from doubleae_trigger.gates._budget import BUDGET, budget_check, budget_rows
from doubleae_trigger.gates._closure import CLOSURE, judge_closure
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.project._folder import FOREIGN_MODEL, Trained
from doubleae_trigger.project._held_out import calibration_data
from doubleae_trigger.project._stages import FIRMWARE_STAGES, Stage
from doubleae_trigger.schemas._report import RecordEntry

_JUDGES = {CLOSURE: judge_closure, AGREEMENT_GATE: judge_agreement}
_REMEDIES = {
    "csim": "run `doubleae hls`",
    AGREEMENT_GATE: "run `doubleae hls`",
    CLOSURE: "run `doubleae hls`",
    "rtl-sim": "run `doubleae cosim`",
    "vendor-cosim": "run `doubleae cosim` where Vitis HLS is installed",
    "vendor-synth": "run `doubleae synth` where Vitis HLS is installed",
    "timing": "run `doubleae synth`",
}
GATES = (*_REMEDIES, "vendor-export", BUDGET)


@dataclass(frozen=True)
class Review:
    findings: Findings  # a check for each gate, and every figure
    records: list[RecordEntry]  # all that stand, withdrawn ones too
    closure_is_stale: bool  # measured for other cuts only, on events that are no longer there


def checks_of(record: Record, tolerances: Tolerances) -> list[Check]:
    """What a record says under today's tolerances."""
    checks = list(record.findings.checks)
    if judge := _JUDGES.get(record.stage):
        judged = judge(record, tolerances)
        checks = [replace(judged, detail=f"{judged.detail}; on {record.data.label}")]
    if not record.caveat:
        return checks
    return [
        replace(c, status=NOT_RUN if c.status == PASS else c.status, detail=f"{c.detail}; {record.caveat}")
        for c in checks
    ]


def _figures(records: Iterable[Record], firmware: Firmware) -> list[Figure]:
    """Runs on other vectors give the same figures, which are listed once. A simulation counts clocks, not ns."""
    figures = list(dict.fromkeys(figure for record in records for figure in record.findings.figures))
    timed = {figure.tool for figure in figures if figure.name == "latency_ns"}
    counted = [figure for figure in figures if figure.name == "latency_cycles" and figure.tool not in timed]
    figures += [replace(f, name="latency_ns", value=round(f.value * firmware.period_ns, 3)) for f in counted]
    if firmware.reuse_factor > 1:
        figures.append(Figure("ii", firmware.reuse_factor, "model", "the HLS core's reuse factor"))
    return figures


def _entry(record: Record, trained: Trained, over_budget: set[Figure]) -> RecordEntry:
    checks = checks_of(record, trained.design.tolerances)
    if over_budget & set(_figures([record], replace(trained.design.firmware, reuse_factor=1))):
        checks.append(budget_check(_figures([record], trained.design.firmware), trained.design.budget))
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


def _deciding(trained: Trained, records: list[Record], stale: list[Stage]) -> list[Record]:
    """The records that may pass a gate. Any that stands may fail one."""
    own, tools = calibration_data(trained).sha256, {stage.name for stage in FIRMWARE_STAGES}
    newest = {record.stage: record for record in records if record.stage in tools and not record.findings.failed}
    for stage in FIRMWARE_STAGES:
        if stage in stale:
            newest.pop(stage.name, None)
        elif (built := stage.current(trained)) in records and not built.findings.failed:
            newest[stage.name] = built
    others = (r for r in records if r.stage not in tools and (r.stage not in _JUDGES or r.data.sha256 == own))
    return [*newest.values(), *others]


def _gate(name: str, failures: list[Check], others: list[Check], otherwise: str) -> Check:
    if failed := [check for check in failures if check.name == name]:
        return replace(failed[-1], detail="; ".join(check.detail for check in failed))
    return merged(name, others, otherwise)


def review(trained: Trained, why_unmeasured: str = "") -> Review:
    """`why_unmeasured` says what kept the physics gates from being measured just now."""
    evidence, design = Evidence(trained), trained.design
    standing, stale = evidence.standing(), [stage for stage in FIRMWARE_STAGES if stage.is_stale(trained)]
    records = [record for record in standing if not record.withdrawn]
    failures = [
        replace(check, detail=f"{check.detail} [record {record.id}]")
        for record in records
        for check in checks_of(record, design.tolerances)
        if check.status == FAIL
    ]
    if not trained.owns(trained.stored_model()):
        failures.append(Check(AGREEMENT_GATE, FAIL, FOREIGN_MODEL))
    figures = _figures(records, design.firmware)
    found = [check for record in _deciding(trained, records, stale) for check in checks_of(record, design.tolerances)]
    found.append(budget_check(figures, design.budget))

    own = calibration_data(trained)
    closure_is_stale = evidence.find(CLOSURE, own) is None and any(
        (r.stage, r.made_from["core"], r.data.sha256) == (CLOSURE, trained.core_sha256, own.sha256)
        for r in evidence.records
    )
    reasons = _REMEDIES | (dict.fromkeys(_JUDGES, why_unmeasured) if why_unmeasured else {})
    reasons |= {s.check: f"the last result is stale; run `doubleae {s.command}`" for s in stale if s.check in reasons}
    if closure_is_stale:
        reasons[CLOSURE] = f"the last result is stale, since the registers have been edited; {reasons[CLOSURE]}"
    for record in standing:
        if record.withdrawn:
            names = (check.name for check in checks_of(record, design.tolerances))
            reasons |= dict.fromkeys(names, f"record {record.id} was withdrawn: {record.withdrawn}")
    present = {*reasons, *(check.name for check in (*found, *failures))}
    checks = [_gate(name, failures, found, reasons.get(name, "")) for name in GATES if name in present]
    over_budget = {
        row.figure for row in budget_rows(_figures(standing, design.firmware), design.budget) if row.exceeded
    }
    entries = sorted((_entry(record, trained, over_budget) for record in standing), key=lambda e: (e["stage"], e["id"]))
    tools = {name: version for record in records for name, version in record.findings.tools.items()}
    return Review(Findings(tuple(checks), tuple(figures), tools), entries, closure_is_stale)

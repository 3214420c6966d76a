"""One verdict for each gate, from all the records that stand."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from doubleae_trigger.base._results import FAIL, NOT_RUN, PASS, Check, Figure, Findings, merged
from doubleae_trigger.datasets._held_out import calibration_data
from doubleae_trigger.design._design import Design
from doubleae_trigger.design._schema import Firmware
from doubleae_trigger.gates._agreement import AGREEMENT_GATE, judge_agreement
from doubleae_trigger.gates._budget import BUDGET, budget_check, budget_rows
from doubleae_trigger.gates._closure import CATEGORIES, CLOSURE, WILD_EVENTS, judge_closure
from doubleae_trigger.gates._stages import FIRMWARE_STAGES, Stage
from doubleae_trigger.project._evidence import Evidence, Record
from doubleae_trigger.project._folder import FOREIGN_MODEL, Trained
from doubleae_trigger.schemas._report import RecordEntry

_JUDGES = {CLOSURE: judge_closure, AGREEMENT_GATE: judge_agreement}
_REMEDIES = {
    "csim": "run `doubleae hls`",
    AGREEMENT_GATE: "run `doubleae hls`",
    CLOSURE: "run `doubleae hls`",
    CATEGORIES: "run `doubleae hls`",
    WILD_EVENTS: "run `doubleae hls`",
    "rtl-sim": "run `doubleae cosim`",
    "vendor-cosim": "run `doubleae cosim` where Vitis HLS is installed",
    "vendor-synth": "run `doubleae synth` where Vitis HLS is installed",
    "timing": "run `doubleae synth`",
}
GATES = (*_REMEDIES, "vendor-export", BUDGET)


@dataclass(frozen=True)
class Verdicts:
    findings: Findings  # a check for each gate, and every figure
    records: list[RecordEntry]  # all that stand, withdrawn ones too
    closure_is_stale: bool  # measured for other cuts only, on events that are no longer there


def checks_of(record: Record, design: Design) -> list[Check]:
    """What a record says under today's tolerances."""
    checks = list(record.findings.checks)
    if judge := _JUDGES.get(record.stage):
        checks = [replace(check, detail=f"{check.detail}; on {record.data.label}") for check in judge(record, design)]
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
    return figures + [replace(f, name="latency_ns", value=round(f.value * firmware.period_ns, 3)) for f in counted]


def _entry(record: Record, trained: Trained, over_budget: set[Figure]) -> RecordEntry:
    checks = checks_of(record, trained.design)
    if over := [figure for figure in _figures([record], trained.design.firmware) if figure in over_budget]:
        checks.append(budget_check(over, trained.design.budget))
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


def _deciding(trained: Trained, records: list[Record], built: dict[str, Record | None]) -> list[Record]:
    """The records that may pass a gate. Any that stands may fail one."""
    own, tools = calibration_data(trained).sha256, {stage.name for stage in FIRMWARE_STAGES}
    newest = {record.stage: record for record in records if record.stage in tools and record.usable}
    for name, record in built.items():
        if record is None:
            newest.pop(name, None)
        elif record.usable:
            newest[name] = record
    others = (r for r in records if r.stage not in tools and (r.stage not in _JUDGES or r.data.sha256 == own))
    return [*newest.values(), *others]


def _gate(name: str, failures: list[Check], others: list[Check], otherwise: str) -> Check:
    if failed := [check for check in failures if check.name == name]:
        return replace(failed[-1], detail="; ".join(check.detail for check in failed))
    return merged(name, others, otherwise)


def _closure_is_stale(trained: Trained, evidence: Evidence) -> bool:
    own = calibration_data(trained)
    earlier = (r for r in evidence.records if r.stage == CLOSURE and r.made_from["core"] == trained.core_sha256)
    return evidence.find(CLOSURE, own) is None and any(record.data.sha256 == own.sha256 for record in earlier)


def _failures(trained: Trained, records: list[Record]) -> list[Check]:
    failures = [
        replace(check, detail=f"{check.detail} [record {record.id}]")
        for record in records
        for check in checks_of(record, trained.design)
        if check.status == FAIL
    ]
    return failures if trained.owns(trained.stored_model()) else [*failures, Check(AGREEMENT_GATE, FAIL, FOREIGN_MODEL)]


def _why_not_run(trained: Trained, evidence: Evidence, stale: list[Stage], why_unmeasured: str) -> dict[str, str]:
    reasons = _REMEDIES | (dict.fromkeys((*_JUDGES, CATEGORIES, WILD_EVENTS), why_unmeasured) if why_unmeasured else {})
    if len(trained.core.categories) == 1:
        del reasons[CATEGORIES]
    reasons |= {s.check: f"the last result is stale; run `doubleae {s.command}`" for s in stale if s.check in reasons}
    if _closure_is_stale(trained, evidence):
        reasons[CLOSURE] = f"the last result is stale, since the registers have been edited; {reasons[CLOSURE]}"
    for record in evidence.standing():
        if record.withdrawn:
            names = (check.name for check in checks_of(record, trained.design))
            reasons |= dict.fromkeys(names, f"record {record.id} was withdrawn: {record.withdrawn}")
    return reasons


def _entries(trained: Trained, standing: list[Record]) -> list[RecordEntry]:
    rows = budget_rows(_figures(standing, trained.design.firmware), trained.design.budget)
    over_budget = {row.figure for row in rows if row.exceeded}
    return [_entry(record, trained, over_budget) for record in standing]


def review(trained: Trained, why_unmeasured: str = "") -> Verdicts:
    """`why_unmeasured` says what kept the physics gates from being measured just now."""
    evidence, design = Evidence(trained), trained.design
    # For each stage with files in build/, their record, or None if they are stale.
    built = {stage.name: stage.current(trained) for stage in FIRMWARE_STAGES if stage.cache.has_run(trained)}
    stale = [stage for stage in FIRMWARE_STAGES if stage.name in built and built[stage.name] is None]
    records = [record for record in evidence.standing() if not record.withdrawn]
    # In an order that does not depend on which command ran first, so that archives repeat.
    ordered = sorted(evidence.standing(), key=lambda record: (record.stage, record.data.label, record.data.sha256))
    figures = _figures((record for record in ordered if record in records), design.firmware)
    if design.firmware.reuse_factor > 1:
        figures.append(Figure("ii", design.firmware.reuse_factor, "model", "the HLS core's reuse factor"))
    deciding = _deciding(trained, records, built)
    found = [check for record in ordered if record in deciding for check in checks_of(record, design)]
    found.append(budget_check(figures, design.budget))
    failures, reasons = _failures(trained, records), _why_not_run(trained, evidence, stale, why_unmeasured)
    present = {*reasons, *(check.name for check in (*found, *failures))}
    checks = [_gate(name, failures, found, reasons.get(name, "")) for name in GATES if name in present]
    tools = {name: version for record in deciding for name, version in record.findings.tools.items()}
    findings = Findings(tuple(checks), tuple(figures), tools)
    return Verdicts(findings, _entries(trained, ordered), _closure_is_stale(trained, evidence))

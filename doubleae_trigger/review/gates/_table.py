"""Lists every gate in the order in which results show them, and applies the gates to a record."""

from dataclasses import replace

from doubleae_trigger.base import HLS_CORE, NOT_RUN, PASS, VIVADO_RTL, Check
from doubleae_trigger.design import Design
from doubleae_trigger.project import Record
from doubleae_trigger.review.gates import (
    _agreement,
    _alignment,
    _budget,
    _calibration,
    _categories,
    _closure,
    _prescales,
    _rate,
    _timing,
    _wild_events,
)
from doubleae_trigger.review.gates._gate import Gate

GATES = (
    Gate("csim", "run `doubleae hls`", must_pass=lambda _: True),
    _agreement.GATE,
    _closure.GATE,
    _categories.GATE,
    _wild_events.GATE,
    _rate.GATE,
    Gate("rtl-sim", "run `doubleae cosim`", must_pass=lambda _: True),
    Gate("vendor-cosim", "run `doubleae cosim` where Vitis HLS is installed"),
    Gate("vendor-synth", "run `doubleae synth` where Vitis HLS is installed"),
    _timing.GATE,
    Gate(VIVADO_RTL, "run `doubleae synth` where Vivado is installed"),
    Gate("vendor-export"),
    _budget.GATE,
    _alignment.GATE,
    _prescales.GATE,
    _calibration.GATE,
)


def gate_names() -> list[str]:
    return [gate.name for gate in GATES]


def gates_of(design: Design) -> list[Gate]:
    """List the gates that apply to this design."""
    return [gate for gate in GATES if gate.applies(design)]


def judges_of(stage: str, design: Design) -> list[Gate]:
    """List the gates that judge the measurements in a record of that stage."""
    return [gate for gate in gates_of(design) if gate.judge and gate.stage == stage]


def _has_counted(gate: Gate, record: Record, design: Design) -> bool:
    """Say whether the record holds every measurement that the gate's counter makes."""
    return gate.counter is None or gate.counter(design).record_values().keys() <= record.measured.keys()


def is_complete(record: Record, design: Design) -> bool:
    """Say whether the record has the measurements of every gate that judges it. One older than a gate does not."""
    return all(_has_counted(gate, record, design) for gate in judges_of(record.stage, design))


def checks_of(record: Record, design: Design) -> list[Check]:
    """Return a record's checks: those that it stores, and those judged from its measurements by today's tolerances.

    If the record has a caveat, each check states it, and a pass becomes "not run".
    """
    checks = list(record.findings.checks)
    if "hls" in record.made_from:  # the timing gate also covers our RTL, so say which core is meant
        checks = [replace(c, detail=f"{c.detail}, for {HLS_CORE}") if c.name == _timing.TIMING else c for c in checks]
    for gate in judges_of(record.stage, design):
        if gate.judge and _has_counted(gate, record, design):
            check = gate.judge(record.measured, design)
            checks.append(replace(check, detail=f"{check.detail}; on {record.data.label}"))
    if not record.caveat:
        return checks
    return [
        replace(c, status=NOT_RUN if c.status == PASS else c.status, detail=f"{c.detail}; {record.caveat}")
        for c in checks
    ]

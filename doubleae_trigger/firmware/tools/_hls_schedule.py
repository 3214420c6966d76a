"""Finds on which clock Vitis HLS reads each input port, from the schedule in a solution's .autopilot/db."""

import re
from pathlib import Path

from doubleae_trigger.base import FAIL, MEBIBYTE, NOT_RUN, PASS, Check, read_text
from doubleae_trigger.firmware.tools._report_text import Target, ToolReport, find_or_empty

SCHEDULE_SUFFIX = ".verbose.sched.rpt"
_CHECK = "vendor-synth"
_PORTS = ("event_in", "registers_in")
_MAX_BYTES = 256 * MEBIBYTE
# ST_1 : Operation 17 [1/1] (0.00ns)   --->   "%x_read = read i64 @_ssdm_op_Read.ap_none.i64, i64 %x" ...
# Each state of a pipelined function is one clock. The number in brackets counts an operation's clocks down.
_READ = re.compile(r'^ST_(\d+) : [^"\n]*"[^"\n]*@_ssdm_op_Read\.[^"%\n]*%(\w+)', re.MULTILINE)


def _check_port_reads(path: Path, text: str) -> Check:
    """Check, in the text of a schedule, that event_in and registers_in are read on the same clock."""
    reads = _READ.findall(text.partition("* FSM state operations:")[2])
    event, registers = (sorted({int(state) for state, port in reads if port == name}) for name in _PORTS)
    if event and registers and len({*event, *registers}) > 1:
        first, second = (" and ".join(map(str, states)) for states in (event, registers))
        problem = f"Vitis reads event_in on clock {first} and registers_in on clock {second}"
        return Check(_CHECK, FAIL, f"{problem}, so an event would get another's registers; see {path.name}")
    if not (event and registers and "+ Verbose Summary: Timing violations" in text):
        return Check(
            _CHECK, NOT_RUN, f"{path.name} is cut off, or does not show when event_in and registers_in are read"
        )
    return Check(_CHECK, PASS, "it reads event_in and registers_in on the same clock")


def check_read_order(path: Path | None) -> Check:
    """Check that Vitis reads event_in and registers_in on the same clock.

    `path` is the top function's schedule, or None if Vitis left none, in which case the check has not run.
    """
    if path is None:
        return Check(_CHECK, NOT_RUN, f"it left no *{SCHEDULE_SUFFIX}, so when it reads registers_in is not known")
    return _check_port_reads(path, read_text(path, _MAX_BYTES, errors="replace"))


def schedule_reports(folder: Path) -> list[ToolReport]:
    """Return a report for each schedule of our cores in a folder. Alone it can fail `vendor-synth`, but not pass it."""
    reports = []
    for path in filter(Path.is_file, sorted(folder.rglob(f"*_core{SCHEDULE_SUFFIX}"))):
        text = read_text(path, _MAX_BYTES, errors="replace")
        check = _check_port_reads(path, text)
        checks = () if check.status == PASS else (check,)
        target = Target(
            find_or_empty(r"HLS Report for '(.*)'", text), find_or_empty(r"^\* Target device: +(\S+)", text)
        )
        reports.append(ToolReport(path, "schedule", (), checks, target=target))
    return reports

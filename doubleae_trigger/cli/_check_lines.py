"""Formats checks, figures and tables for a terminal."""

from collections.abc import Iterable, Iterator

from doubleae_trigger.base.schemas import (
    SAMPLE_LABEL,
    Calibrated,
    EarlierFailure,
    HandedOff,
    RecordEntry,
    Report,
    Value,
    VendorReport,
    Verdict,
)
from doubleae_trigger.review.reporting import Table, aligned_lines

Lines = Iterator[str]
WIDTH = 118  # of a terminal
_LONGEST_CHECK = 3 * WIDTH
_HEADLINE_FIGURES = ("latency_ns", "lut", "wns_ns")


def with_sigma(measured: Value) -> str:
    """Format a measured value as "value +- sigma", with three decimals."""
    return f"{measured['value']:.3f} +- {measured['sigma']:.3f}"


def check_table(result: Verdict | HandedOff | Calibrated, details: bool) -> Lines:
    """Yield the name, the status and the detail of each check. A long detail is cut unless `details` is set.

    The result's own sample is left out of each, since the command names it once.
    """
    sample = result.get("sample") or SAMPLE_LABEL
    for check in result["checks"]:
        detail = check["detail"].replace(f"; on {sample}", "")
        if check["mismatches"] is not None:
            detail = f"{check['mismatches']:,} mismatches in {check['events']:,} events; {detail}"
        line = f"{check['name']:<16} {check['status'].replace('-', ' '):<8} {detail}"
        yield line if details or len(line) <= _LONGEST_CHECK else f"{line[: _LONGEST_CHECK - 4]} ..."
    if "sample" not in result and any(SAMPLE_LABEL in check["detail"] for check in result["checks"]):
        yield f"\nPhysics checks use events of {SAMPLE_LABEL}."


def _check_and_figure_lines(result: Verdict, details: bool) -> Lines:
    """Yield the table of checks, then the figures: all with `details`, or else only latency, LUTs and slack."""
    yield from check_table(result, details)
    shown = [figure for figure in result["figures"] if details or figure["name"] in _HEADLINE_FIGURES]
    if shown:
        yield ""
    for figure in shown:
        share = f", {100 * figure['value'] / figure['available']:.2f}% of the part" if figure["available"] else ""
        caveat = f"; {figure['caveat']}" if figure["caveat"] else ""
        unit = f", in {figure['unit']}" if figure["unit"] else ""
        yield f"{figure['name']:<16} {figure['value']:<8g} {figure['source']} ({figure['tool']}){unit}{share}{caveat}"


def record_line(record: RecordEntry) -> str:
    """Format an evidence record in one line: its id, stage and data, and its status or why it was withdrawn."""
    state = f"withdrawn: {record['withdrawn']}" if record["withdrawn"] else record["status"].replace("-", " ")
    data = f" on {record['data']}" if record["data"] else ""
    return f"record {record['id']}  {record['stage']}{data}: {state}"


def earlier_failure_line(record: EarlierFailure) -> str:
    """Say in one line which checks of a record failed earlier, and why that no longer stands."""
    names = ", ".join(check["name"] for check in record["checks"] if check["status"] == "fail")
    data = f" on {record['data']}" if record["data"] else ""
    return f"record {record['id']}  {names} failed earlier{data}; it does not stand, since {record['lapsed_because']}"


def report_lines(result: Report | VendorReport, details: bool) -> Lines:
    """Yield a report's checks and figures, for `hls`, `cosim`, `synth` and `report`.

    A project's report adds its failed and withdrawn records, its loosened tolerances and the events that it used.
    """
    yield from _check_and_figure_lines(result, details or "evidence" not in result)
    if "evidence" not in result:
        return
    if notable := [record for record in result["evidence"] if record["withdrawn"] or record["status"] == "fail"]:
        yield from ("", *map(record_line, notable))
    if loosened := result["loosened_tolerances"]:
        yield f"\nTolerances looser than the defaults: {', '.join(loosened)}."
    if result["sample"] and result["held_out"]:
        yield f"\nPhysics checks use held-out events of {result['sample']}."
    elif result["sample"]:
        yield f"\nPhysics checks use events of {result['sample']} that training or calibration may have seen."


def table_lines(tables: Iterable[Table]) -> Lines:
    """Yield each table as an empty line, its title and its aligned rows."""
    for table in tables:
        yield from ("", table.title, *(aligned_lines(table.header, table.rows) if table.rows else ()))

"""Checks, figures and tables for a terminal."""

from collections.abc import Iterable, Iterator

from doubleae_trigger.base.schemas import EarlierFailure, HandedOff, RecordEntry, Report, Value, VendorReport, Verdict
from doubleae_trigger.review.reporting import Table, aligned

Lines = Iterator[str]
WIDTH = 118  # of a terminal
_HEADLINE = ("latency_ns", "lut", "wns_ns")


def with_sigma(measured: Value) -> str:
    return f"{measured['value']:.3f} +- {measured['sigma']:.3f}"


def check_lines(result: Verdict | HandedOff) -> Lines:
    for check in result["checks"]:
        counted = (
            f"{check['mismatches']:,} mismatches in {check['events']:,} events; "
            if check["mismatches"] is not None
            else ""
        )
        yield f"{check['name']:<16} {check['status'].replace('-', ' '):<8} {counted}{check['detail']}"


def fitted(line: str, details: bool) -> str:
    """Without `details`, no longer than two lines of a terminal."""
    return line if details or len(line) <= 2 * WIDTH else f"{line[: 2 * WIDTH - 4]} ..."


def check_table(result: Verdict | HandedOff, details: bool) -> Lines:
    return (fitted(line, details) for line in check_lines(result))


def _findings(result: Verdict, details: bool) -> Lines:
    yield from check_table(result, details)
    shown = [figure for figure in result["figures"] if details or figure["name"] in _HEADLINE]
    if shown:
        yield ""
    for figure in shown:
        share = f", {100 * figure['value'] / figure['available']:.2f}% of the part" if figure["available"] else ""
        caveat = f"; {figure['caveat']}" if figure["caveat"] else ""
        unit = f", in {figure['unit']}" if figure["unit"] else ""
        yield f"{figure['name']:<16} {figure['value']:<8g} {figure['source']} ({figure['tool']}){unit}{share}{caveat}"


def record_line(record: RecordEntry) -> str:
    state = f"withdrawn: {record['withdrawn']}" if record["withdrawn"] else record["status"].replace("-", " ")
    return f"record {record['id']}  {record['stage']}{' on ' * bool(record['data'])}{record['data']}: {state}"


def earlier_failure_line(record: EarlierFailure) -> str:
    names = ", ".join(check["name"] for check in record["checks"] if check["status"] == "fail")
    data = f" on {record['data']}" if record["data"] else ""
    return f"record {record['id']}  {names} failed earlier{data}; it does not stand, since {record['lapsed_because']}"


def report_lines(result: Report | VendorReport, details: bool) -> Lines:
    yield from _findings(result, details or "evidence" not in result)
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
    for table in tables:
        yield from ("", table.title, *(aligned(table.header, table.rows) if table.rows else ()))

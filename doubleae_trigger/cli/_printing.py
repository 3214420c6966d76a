"""Each command's result as a few lines for a terminal."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from doubleae_trigger.cli._estimate_lines import estimate_lines
from doubleae_trigger.cli._inspect_lines import inspect_lines
from doubleae_trigger.reporting._review_tables import measured_text, review_notes, review_tables
from doubleae_trigger.reporting._tables import Table, aligned, in_use_tables
from doubleae_trigger.schemas._checks import RegisterValues, Value, Verdict, Versioned
from doubleae_trigger.schemas._commands import (
    Calibrated,
    CalibratedWithLadder,
    Compared,
    HandedOff,
    Initialised,
    LadderRung,
    Scanned,
    Scored,
    Written,
)
from doubleae_trigger.schemas._monitor import Monitored
from doubleae_trigger.schemas._report import RecordEntry, Report, VendorReport
from doubleae_trigger.schemas._study import ClosurePoint, Evaluation, can_tell

_Lines = Iterator[str]
_LISTED_DIFFERENCES = 40


def _measured(measured: Value) -> str:
    return f"{measured['value']:.3f} +- {measured['sigma']:.3f}"


def _checks(result: Verdict | HandedOff) -> _Lines:
    for check in result["checks"]:
        counted = (
            f"{check['mismatches']:,} mismatches in {check['events']:,} events; "
            if check["mismatches"] is not None
            else ""
        )
        yield f"{check['name']:<16} {check['status'].replace('-', ' '):<8} {counted}{check['detail']}"


def _findings(result: Verdict) -> _Lines:
    yield from _checks(result)
    if result["figures"]:
        yield ""
    for figure in result["figures"]:
        share = f", {100 * figure['value'] / figure['available']:.2f}% of the part" if figure["available"] else ""
        caveat = f"; {figure['caveat']}" if figure["caveat"] else ""
        unit = f", in {figure['unit']}" if figure["unit"] else ""
        yield f"{figure['name']:<16} {figure['value']:<8g} {figure['source']} ({figure['tool']}){unit}{share}{caveat}"


def _record(record: RecordEntry) -> str:
    state = f"withdrawn: {record['withdrawn']}" if record["withdrawn"] else record["status"].replace("-", " ")
    return f"record {record['id']}  {record['stage']}{' on ' * bool(record['data'])}{record['data']}: {state}"


def _report(result: Report | VendorReport) -> _Lines:
    yield from _findings(result)
    if "evidence" not in result:
        return
    if notable := [record for record in result["evidence"] if record["withdrawn"] or record["status"] == "fail"]:
        yield from ("", *map(_record, notable))
    if loosened := result["loosened_tolerances"]:
        yield f"\nTolerances looser than the defaults: {', '.join(loosened)}."
    if result["sample"] and result["held_out"]:
        yield f"\nPhysics checks use held-out events of {result['sample']}."
    elif result["sample"]:
        yield f"\nPhysics checks use events of {result['sample']} that training or calibration may have seen."


def _tables(tables: Iterable[Table]) -> _Lines:
    for table in tables:
        yield from ("", table.title, *(aligned(table.header, table.rows) if table.rows else ()))


def _pairs(registers: RegisterValues) -> list[tuple[int, ...]]:
    return [(registers["threshold1"], registers["threshold2"]), *registers.get("further_thresholds", ())]


def _ladder(rungs: list[LadderRung]) -> Table:
    rows = [
        [
            Path(rung["file"]).name,
            measured_text(rung["rate_hz"]),
            f"{rung['efficiency']:.3g}",
            measured_text(rung["ratio"]),
            rung["closure"]["status"].replace("-", " ") + ", not held out" * (not rung["held_out"]),
            ", ".join("{}/{}".format(*pair) for pair in _pairs(rung["registers"])),
        ]
        for rung in rungs
    ]
    header = ["file", "rate [Hz]", "efficiency", "observed over predicted", "closure", "thresholds of each category"]
    return Table(f"The ladder is in {Path(rungs[0]['file']).parent}", header, rows)


def _calibration(result: Calibrated) -> _Lines:
    registers, seen = result["registers"], result["calibration"]
    pairs = _pairs(registers)
    if len(pairs) == 1:
        yield "thresholds   {} and {}".format(*pairs[0])
    else:
        rows = [
            [f"{index}  {name}", "{} and {}".format(*pair), f"{sum(events):,}", f"{events[3]:,}"]
            for index, (name, pair, events) in enumerate(
                zip(result["categories"], pairs, seen["category_events"], strict=True)
            )
        ]
        yield from (*aligned(["category", "thresholds", "selected", "in region 3"], rows), "")
    yield "prescales    " + ", ".join(f"{value / 100:g}" for value in registers["prescales"]) + " for regions 0 to 3"
    regions = seen["region_events"]
    yield f"efficiency   {result['efficiency']:.3g} ({regions[3]:,} of {sum(regions):,} selected events)"
    yield f"precision    the prediction's uncertainty is {result['precision_ratio']:.2f} times the count's"
    yield (
        f"rate         {result['rate_hz']:.4g} +- {result['rate_sigma_hz']:.2g} Hz, {result['accepted_share']:.3g} of "
        f"an input of {seen['input_rate_hz']:g} Hz (trigger.input_rate_hz)"
    )
    yield f"counted on   {result['sample']}"
    for check in result["checks"]:
        yield f"{check['name']:<12} {check['status'].replace('-', ' ')}: {check['detail']}"


def _calibrate(result: CalibratedWithLadder) -> _Lines:
    yield from _calibration(result)
    if result["ladder"]:
        yield from _tables([_ladder(result["ladder"])])


def _score(result: Scored) -> _Lines:
    yield f"{result['events']:,} events scored into {result['output']}"
    for region, (count, accepted) in enumerate(zip(result["counts"], result["accepted"], strict=True)):
        yield f"region {region}: {count:,} selected, {accepted:,} accepted"


def _closing(points: list[ClosurePoint]) -> str:
    if missed := [f"{100 * point['efficiency']:g}%" for point in points if not point["closes"]]:
        return f"does not close at {', '.join(missed)}"
    least = min((point["efficiency"] for point in points if can_tell(point)), default=None)
    return f"closes down to {100 * least:g}%" if least else "too few events to tell closure"


def _evaluate(result: Evaluation) -> _Lines:
    firmware = result["firmware"]
    held_out = "held-out " * result["held_out"]
    yield f"{result['events']['background']:,} {held_out}background events: {result['sample']}\n"
    yield "efficiency  observed / predicted, firmware"
    for point in firmware["diagonal_closure"]:
        verdict = "  too few events to tell" * (not can_tell(point)) if point["closes"] else "  does not close"
        yield f"{100 * point['efficiency']:>8g}%   {point['ratio']:.3f} +- {point['sigma']:.3f}{verdict}"
    yield f"\n{'signal':<14}{'SIC at 1%, firmware':<22}{'float twin':<18}{'AUC 1, firmware':<18}AUC 2"
    for name, sic in firmware["sic_at_1_percent"].items():
        floating, signal = result["float"]["sic_at_1_percent"].get(name), firmware["signals"].get(name)
        aucs = "".join(f"{_measured(auc):<18}" for auc in (signal["auc"] if signal else ()))
        yield f"{name:<14}{_measured(sic):<22}{_measured(floating) if floating else '':<18}{aucs}".rstrip()
    yield ""
    for name, pulls in result["pseudo_experiments"].get("pulls", {}).items():
        yield f"pull, {name.replace('_', ' ')}: mean {_measured(pulls['mean'])}, width {_measured(pulls['width'])}"
    for group in filter(None, (result.get("seeds"), result.get("contaminated"))):
        for label, training in group["trainings"].items():
            points, mean = (
                training["firmware"]["diagonal_closure"],
                training["firmware"]["sic_at_1_percent"].get("mean"),
            )
            yield f"{label}: mean SIC {_measured(mean) if mean else 'unknown'}; {_closing(points)}"
    yield from _tables(in_use_tables(result["in_use"]))
    yield from ("", "For a trigger review", *review_notes(result["in_use"]["review"]))
    yield from _tables(review_tables(result["in_use"]["review"]))
    yield ""
    yield from _checks(result)


def _monitor(result: Monitored) -> _Lines:
    from doubleae_trigger.cli._monitor_lines import monitor_lines  # which loads NumPy

    return monitor_lines(result)


def _scan(result: Scanned) -> _Lines:
    yield f"On validation events of {result['sample']}; * marks the Pareto front"
    for point in result["points"]:
        if "error" in point:
            yield f"  {point['name']:<22} failed: {point['error']}"
        else:
            yield (
                f"{'*' if point['pareto'] else ' '} {point['name']:<22} "
                f"SIC {point['sic']:.3f} +- {point['sic_sigma']:.3f}  "
                f"{point['lut']:>6} LUT ({point['lut_source']})  {point['latency_ns']:g} ns (model)  "
                + _closing(point["closure"])
            )
    yield f"The plot is in {result['output']}"
    yield f"Keep a point with: doubleae init DIR --from {Path(result['output']).parent}/NAME"


def _compare(result: Compared) -> _Lines:
    for difference in result["differences"][:_LISTED_DIFFERENCES]:
        yield "event {event}: {field} is {observed}, expected {expected}".format(**difference)
    if len(result["differences"]) > _LISTED_DIFFERENCES:
        yield "--json lists more"
    yield from _checks(result)


def _handoff(result: HandedOff) -> _Lines:
    yield from _checks(result)
    yield from (f"OVERRIDDEN       {override['gate']}: {override['reason']}" for override in result["overrides"])
    yield from map(_record, result["withdrawn"])
    yield "\naccepted rate " + ("not known" if result["rate_hz"] is None else f"{result['rate_hz']:.4g} Hz")
    yield f"wrote {result['output']}\nfirmware SHA-256 {result['firmware_sha256']}"


def _init(result: Initialised) -> _Lines:
    yield f"made {result['project']}; next: doubleae {'hls' if result['trained'] else 'train'} {result['project']}"


def _written(result: Written) -> _Lines:
    yield f"wrote {result['events']:,} events to {result['output']}"


_PRINTERS: dict[str, Callable[[Any], _Lines]] = {
    **dict.fromkeys(("hls", "cosim", "synth", "report"), _report),
    **dict.fromkeys(("generate", "patterns", "replay"), _written),
    "init": _init,
    "train": _calibration,
    "calibrate": _calibrate,
    "inspect": inspect_lines,
    "score": _score,
    "estimate": estimate_lines,
    "monitor": _monitor,
    "evaluate": _evaluate,
    "scan": _scan,
    "compare": _compare,
    "handoff": _handoff,
}


def summary(command: str, result: Versioned, project: str | None) -> str:
    lines = list(_PRINTERS[command](result))
    if project and (command == "evaluate" or _PRINTERS[command] is _report):
        lines.append(f"The review page is {Path(project, 'build', 'report.html')}")
    return "\n".join(lines)

"""Formats the results of `train`, `adopt` and `calibrate` for a terminal."""

from pathlib import Path

from doubleae_trigger.base.schemas import (
    SIMULATION,
    Adopted,
    Calibrated,
    CalibratedWithLadder,
    LadderRung,
    PointSummary,
    RegisterValues,
)
from doubleae_trigger.cli._check_lines import Lines, check_table, table_lines
from doubleae_trigger.review.reporting import Table, aligned_lines, hertz, measured_text


def _threshold_pairs(registers: RegisterValues) -> list[tuple[int, ...]]:
    """List each category's two thresholds."""
    return [(registers["threshold1"], registers["threshold2"]), *registers.get("further_thresholds", ())]


def _passing_shares_text(regions: tuple[int, ...]) -> str:
    """Format the percentage of the events above each of the two thresholds, given the counts of the four regions."""
    total = max(sum(regions), 1)
    return " and ".join(f"{100 * (regions[region] + regions[3]) / total:.3g}%" for region in (1, 2))


def _prescales_text(registers: RegisterValues) -> str:
    return ", ".join(f"{value / 100:g}" for value in registers["prescales"])


def _thresholds_text(registers: RegisterValues) -> str:
    return ", ".join("{}/{}".format(*pair) for pair in _threshold_pairs(registers))


def _before_and_after(before: PointSummary, after: PointSummary) -> Lines:
    """Tabulate the old and the new registers, with what each gives on the events of the new calibration."""
    names = ["thresholds", "prescales", "signal region", "accepted", "observed over predicted, uncorrected"]
    columns = [
        [
            _thresholds_text(point["registers"]),
            _prescales_text(point["registers"]),
            hertz(point["signal_rate_hz"]),
            hertz(point["rate_hz"]),
            measured_text(point["ratio"]),
        ]
        for point in (before, after)
    ]
    header = ["on these events", f"before: {before['name']}", f"after: {after['name']}"]
    yield from ("", *aligned_lines(header, [list(row) for row in zip(names, *columns, strict=True)]))


def _ladder_table(rungs: list[LadderRung]) -> Table:
    """Tabulate the file, rate, efficiency, closure and thresholds of each rung of a ladder of rates."""
    rows = []
    for rung in rungs:
        closure = rung["closure"]["status"].replace("-", " ")
        if not rung["held_out"]:
            closure += ", not held out"
        rows.append(
            [
                Path(rung["file"]).name,
                measured_text(rung["rate_hz"]),
                f"{rung['efficiency']:.3g}",
                measured_text(rung["ratio"]),
                closure,
                _thresholds_text(rung["registers"]),
            ]
        )
    header = ["file", "rate [Hz]", "efficiency", "observed over predicted", "closure", "thresholds of each category"]
    return Table(f"The ladder is in {Path(rungs[0]['file']).parent}", header, rows)


def calibration_lines(result: Calibrated, details: bool) -> Lines:
    """Yield the lines that `train` and `calibrate` share: thresholds, prescales, efficiency, rate and checks."""
    registers = result["registers"]
    counts = result["calibration"]
    pairs = _threshold_pairs(registers)
    if len(pairs) == 1:
        yield "thresholds   {} and {}, which pass {}".format(*pairs[0], _passing_shares_text(counts["region_events"]))
    else:
        rows = []
        categories = zip(result["categories"], pairs, counts["category_events"], strict=True)
        for index, (name, pair, events) in enumerate(categories):
            thresholds = "{} and {}".format(*pair)
            passing = _passing_shares_text(events)
            rows.append([f"{index}  {name}", thresholds, passing, f"{sum(events):,}", f"{events[3]:,}"])
        yield from (*aligned_lines(["category", "thresholds", "which pass", "selected", "in region 3"], rows), "")
    yield f"prescales    {_prescales_text(registers)} for regions 0 to 3"
    regions = counts["region_events"]
    yield f"efficiency   {result['efficiency']:.3g} ({regions[3]:,} of {sum(regions):,} selected events)"
    yield f"precision    the prediction's uncertainty is {result['precision_ratio']:.2f} times the count's"
    yield (
        f"rate         {hertz(result['rate_hz'])} +- {hertz(result['rate_sigma_hz'], 2)} accepted, with "
        f"{hertz(counts['input_rate_hz'] * regions[3] / counts['events'])} in the signal region, "
        f"from an input of {hertz(counts['input_rate_hz'])} (trigger.input_rate_hz)"
    )
    yield f"stored as    the working point {result['working_point']['name']}"
    yield f"counted on   {result['sample']}"
    reference = (
        "and so the reference simulation of estimates"
        if result["calibrated_with"] == SIMULATION
        else "unless --simulation"
    )
    yield f"taken for    {result['calibrated_with']}, {reference}; the twin learned from {result['trained_on']}"
    yield from ("", *check_table(result, details))


def calibrate_lines(result: CalibratedWithLadder, details: bool) -> Lines:
    """Yield the lines of `calibrate`: those of the calibration, what has changed, and any ladder."""
    yield from calibration_lines(result, details)
    if result["before"]:
        yield from _before_and_after(result["before"], result["after"])
    if result["ladder"]:
        yield from table_lines([_ladder_table(result["ladder"])])


def adopt_lines(result: Adopted, details: bool) -> Lines:
    """Yield the lines of `adopt`: what became of each network, and then those of the calibration."""
    for number, network in enumerate(result["networks"], start=1):
        made: str = network["made"]
        if network["float_correlation"] is not None:
            made += (
                f" to {network['weight_bits']} bits, with a correlation of {network['float_correlation']:.3f} to float"
            )
        yield f"network {number}    {network['name']}: {network['shape']}, {made}"
    yield from calibration_lines(result, details)

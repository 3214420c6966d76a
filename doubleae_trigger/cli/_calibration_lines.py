"""The results of `train` and `calibrate` for a terminal."""

from pathlib import Path

from doubleae_trigger.base.schemas import SIMULATION, Calibrated, CalibratedWithLadder, LadderRung, RegisterValues
from doubleae_trigger.cli._check_lines import Lines, fitted, table_lines
from doubleae_trigger.review.reporting import Table, aligned, hertz, measured_text


def _pairs(registers: RegisterValues) -> list[tuple[int, ...]]:
    return [(registers["threshold1"], registers["threshold2"]), *registers.get("further_thresholds", ())]


def _passing(regions: tuple[int, ...]) -> str:
    """The share of the events above each threshold."""
    return " and ".join(f"{100 * (regions[i] + regions[3]) / max(sum(regions), 1):.3g}%" for i in (1, 2))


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


def calibration_lines(result: Calibrated, details: bool) -> Lines:
    registers, seen = result["registers"], result["calibration"]
    pairs = _pairs(registers)
    if len(pairs) == 1:
        yield "thresholds   {} and {}, which pass {}".format(*pairs[0], _passing(seen["region_events"]))
    else:
        rows = [
            [f"{index}  {name}", "{} and {}".format(*pair), _passing(events), f"{sum(events):,}", f"{events[3]:,}"]
            for index, (name, pair, events) in enumerate(
                zip(result["categories"], pairs, seen["category_events"], strict=True)
            )
        ]
        yield from (*aligned(["category", "thresholds", "which pass", "selected", "in region 3"], rows), "")
    yield "prescales    " + ", ".join(f"{value / 100:g}" for value in registers["prescales"]) + " for regions 0 to 3"
    regions = seen["region_events"]
    yield f"efficiency   {result['efficiency']:.3g} ({regions[3]:,} of {sum(regions):,} selected events)"
    yield f"precision    the prediction's uncertainty is {result['precision_ratio']:.2f} times the count's"
    yield (
        f"rate         {hertz(result['rate_hz'])} +- {hertz(result['rate_sigma_hz'], 2)} accepted, with "
        f"{hertz(seen['input_rate_hz'] * regions[3] / seen['events'])} in the signal region, "
        f"from an input of {hertz(seen['input_rate_hz'])} (trigger.input_rate_hz)"
    )
    yield f"counted on   {result['sample']}"
    reference = (
        "and so the reference of estimates" if result["calibrated_with"] == SIMULATION else "unless --simulation"
    )
    yield f"taken for    {result['calibrated_with']}, {reference}; the twin learned from {result['trained_on']}"
    for check in result["checks"]:
        yield fitted(f"{check['name']:<12} {check['status'].replace('-', ' ')}: {check['detail']}", details)


def calibrate_lines(result: CalibratedWithLadder, details: bool) -> Lines:
    yield from calibration_lines(result, details)
    if result["ladder"]:
        yield from table_lines([_ladder(result["ladder"])])

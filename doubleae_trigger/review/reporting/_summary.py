"""The figures that open the review page, and the registers in words."""

from collections.abc import Sequence
from dataclasses import dataclass

from doubleae_trigger.base import FAIL, NOT_RUN, OUR_RTL, PASS, VIVADO_RTL, Check, Figure
from doubleae_trigger.base.schemas import FIRMWARE, SIMPLE_SCORES, WORKING_POINT, InUse, OperatingPoint, Report, Status
from doubleae_trigger.model import PRESCALE_UNIT, SIGNAL_REGION
from doubleae_trigger.review.gates import ALIGNMENT, RATE, BudgetRow
from doubleae_trigger.review.reporting._review_tables import measured_text
from doubleae_trigger.review.reporting._tables import TOO_FEW, Table, hertz

_SOURCES = ("vivado", VIVADO_RTL, "rtl-sim", "yosys", "hls-estimate", "model")  # measurements first
_REGIONS = (
    "neither loss is above its threshold",
    "only loss 1 is above",
    "only loss 2 is above",
    "both: the signal region",
)
_OTHER_RESOURCES = {"ff": "flip-flops", "dsp": "DSP", "bram": "block RAM"}


@dataclass(frozen=True)
class Card:
    title: str
    value: str
    notes: list[str]
    status: Status


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _worst(statuses: Sequence[Status]) -> Status:
    return min(statuses, key=(FAIL, NOT_RUN, PASS).index)


def _rate(point: OperatingPoint, status: Status) -> Card:
    if not (rates := point["rates"]):
        return Card("Rate", "not known", ["Its events cannot be counted: run doubleae calibrate."], NOT_RUN)
    total, signal = rates["accepted_hz"], rates["region_hz"][SIGNAL_REGION]
    notes = [
        f"Accepted in all, ± {hertz(total['sigma'], 2)}, from an input of {hertz(rates['input_hz'])}",
        f"Signal region: {hertz(signal)}, which is {_percent(rates['efficiency'])} of the selected events",
    ]
    return Card("Rate", hertz(total["value"]), notes, status)


def _closure(report: Report, checks: dict[str, Check]) -> Card:
    point, status = report["working_point"], checks["closure"].status
    notes = ["Observed over predicted, on " + ("held-out events" if report["held_out"] else "events not held out")]
    if point["transfer_factor"]:
        notes.append(f"The gate corrects it by the reference's {measured_text(point['transfer_factor'])}")
    if status == NOT_RUN:
        notes.append("These events cannot pass the gate" if point["closure"] else "See the check below")
    if "categories" in checks:
        known = [(ratio, each["name"]) for each in point["categories"] if (ratio := each["closure"])]
        if worst := max(known, key=lambda pair: abs(pair[0]["value"] - 1) / pair[0]["sigma"], default=None):
            notes.append(f"Furthest off in standard deviations, {worst[1]}: {measured_text(worst[0])}")
        notes.append(f"Gate for categories: {checks['categories'].status.replace('-', ' ')}")
        status = FAIL if checks["categories"].status == FAIL else status
    return Card("Closure", measured_text(point["closure"]) if point["closure"] else "not measured", notes, status)


def _deciding(rows: Sequence[BudgetRow], name: str) -> BudgetRow | None:
    """Of the figures that the budget judges: one that exceeds it, or else one of the HLS core before our RTL's."""

    def rank(row: BudgetRow) -> tuple[bool, bool, int]:
        return not row.exceeded, row.figure.core == OUR_RTL, _SOURCES.index(row.figure.source)

    judged = (r for r in rows if r.figure.name == name and r.limit is not None and (r.exceeded or not r.figure.caveat))
    return min(judged, key=rank, default=None)


def _within(rows: Sequence[BudgetRow | None]) -> Status:
    return _worst([NOT_RUN if row is None else FAIL if row.exceeded else PASS for row in rows])


def _source(figure: Figure) -> str:
    return f"By {figure.tool}" + f"; {figure.caveat}" * bool(figure.caveat)


def _latency(rows: Sequence[BudgetRow], checks: dict[str, Check]) -> Card:
    timing = checks["timing"]
    failed = [name for name in ("timing", VIVADO_RTL, ALIGNMENT) if name in checks and checks[name].status == FAIL]
    latency, interval = _deciding(rows, "latency_ns"), _deciding(rows, "ii")
    status = FAIL if failed else _within([latency, interval])
    if latency is None:
        return Card("Latency", "not run", ["doubleae cosim measures it"], status)
    pace = (
        "" if interval is None else f"; an event every {interval.figure.value:g} clocks".replace(" 1 clocks", " clock")
    )
    notes = [
        f"Budget {latency.limit:g} ns{pace}",
        f"Timing: {timing.status.replace('-', ' ')}" + ", by delay models" * ("by delay models" in timing.detail),
        _source(latency.figure),
    ]
    return Card("Latency", f"{latency.figure.value:g} ns", notes, status)


def _size(rows: Sequence[BudgetRow]) -> Card:
    lut, others = _deciding(rows, "lut"), {name: _deciding(rows, name) for name in _OTHER_RESOURCES}
    status = _within([lut, *others.values()])
    if lut is None:
        return Card("Size", "not run", ["doubleae synth measures it"], status)
    share = f"; {lut.figure.value / lut.figure.available:.2%} of the part" if lut.figure.available else ""
    counts = (
        f"{row.figure.value:,g} {_OTHER_RESOURCES[name]}" + " (over budget)" * row.exceeded
        for name, row in others.items()
        if row
    )
    notes = [f"Budget {lut.limit:,.0f}{share}", ", ".join(counts), _source(lut.figure)]
    return Card("Size", f"{lut.figure.value:,.0f} LUT", notes, status)


def cards(report: Report, rows: Sequence[BudgetRow]) -> list[Card]:
    checks = {entry["name"]: Check(**entry) for entry in report["checks"]}
    rate = _rate(report["working_point"], checks[RATE].status)
    return [rate, _closure(report, checks), _latency(rows, checks), _size(rows)]


def in_brief(in_use: InUse) -> list[str]:
    """What `evaluate` found that no gate judges."""
    review, rows = in_use["review"], [row for cut in in_use["selections"].values() for row in cut]
    missed, tried = ({row["name"] for row in rows if row["closes"] in wanted} for wanted in ((False,), (False, True)))
    lines = [f"Closure misses under {len(missed)} of the {len(tried)} cuts tried, at the working point or at 1%."]
    if missed:
        lines[0] += f" They are: {'; '.join(sorted(missed))}."
    for point in (point for point in review["pure"] or review["total"] if point["name"] == WORKING_POINT):
        each = []
        for name, found in point["signals"].items():
            simple = [kept["value"] for score in SIMPLE_SCORES if (kept := found.get(score))]
            if simple and (ours := found[FIRMWARE]):
                each.append(f"{name} {ours['value']:.1%} ({max(simple):.1%})")
        kind = "Signal kept" + " beyond what other triggers take" * bool(review["pure"])
        lines += [f"{kind}, and in brackets by the best simple cut: {', '.join(each)}."] * bool(each)
    return lines


def threshold_table(point: OperatingPoint) -> Table:
    rows = []
    for index, each in enumerate(point["categories"]):
        shares = map(_percent, each["passing"]) if each["passing"] else ("not counted",) * 2
        cuts = zip(each["thresholds"], each["mean_squared_errors"], shares, strict=True)
        cells = [cell for count, mse, share in cuts for cell in (f"{count:,}", f"{mse:.3g}", share)]
        rows.append(
            [f"{index}: {each['name']}", *cells, measured_text(each["closure"]) if each["passing"] else TOO_FEW]
        )
    header = [cell for i in (1, 2) for cell in (f"threshold {i}", "as MSE", "passes")]
    return Table("Thresholds", ["category", *header, "observed over predicted"], rows)


def prescale_table(point: OperatingPoint, prescales: Sequence[int]) -> Table:
    def keeps(register: int) -> str:
        return {0: "none", PRESCALE_UNIT: "all"}.get(register, f"1 in {register / PRESCALE_UNIT:,.2f}")

    rates = map(hertz, point["rates"]["region_hz"]) if point["rates"] else ["not known"] * len(prescales)
    columns = enumerate(zip(_REGIONS, prescales, rates, strict=True))
    rows = [[f"{region}: {meaning}", f"{value:,}", keeps(value), rate] for region, (meaning, value, rate) in columns]
    return Table("Prescales", ["region", "register", "keeps", "accepted rate"], rows)

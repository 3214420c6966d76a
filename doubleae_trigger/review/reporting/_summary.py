"""Makes the cards that open the review page, and puts the registers into words."""

from collections.abc import Sequence
from dataclasses import dataclass

from doubleae_trigger.base import FAIL, NOT_RUN, OUR_RTL, PASS, VIVADO_RTL, Check, Figure
from doubleae_trigger.base.schemas import FIRMWARE, OR_OF_CUTS, WORKING_POINT, InUse, OperatingPoint, Report, Status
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
    """Holds one headline figure of the review page, with its notes and the status that colours it."""

    title: str
    value: str
    notes: list[str]
    status: Status


def _percent(share: float) -> str:
    return f"{100 * share:.3g}%"


def _rate_card(point: OperatingPoint, status: Status) -> Card:
    """Make the card of the accepted rate, with the signal region's rate as a note."""
    rates = point["rates"]
    if not rates:
        return Card("Rate", "not known", ["Its events cannot be counted: run doubleae calibrate."], NOT_RUN)
    total = rates["accepted_hz"]
    signal = rates["region_hz"][SIGNAL_REGION]
    notes = [
        f"Accepted in all, ± {hertz(total['sigma'], 2)}, from an input of {hertz(rates['input_hz'])}",
        f"Signal region: {hertz(signal)}, which is {_percent(rates['efficiency'])} of the selected events",
    ]
    return Card("Rate", hertz(total["value"]), notes, status)


def _closure_card(report: Report, checks: dict[str, Check]) -> Card:
    """Make the card of the ratio that the closure gate judged, with notes on any correction and on the worst category.

    It shows a failure if either the closure gate or the categories gate fails.
    """
    point = report["working_point"]
    status = checks["closure"].status
    judged = point["corrected_closure"] or point["closure"]
    events = "held-out events" if report["held_out"] else "events not held out"
    notes = [f"Observed over {'the corrected prediction' if point['corrected_closure'] else 'predicted'}, on {events}"]
    if point["corrected_closure"]:
        plain, factor = measured_text(point["closure"]), measured_text(point["transfer_factor"])
        notes.append(f"It is {plain} before the reference simulation's transfer factor of {factor}")
    if status == NOT_RUN:
        notes.append("These events cannot pass the gate" if point["closure"] else "See the check below")
    if "categories" in checks:
        ratios = [(each["name"], each["closure"]) for each in point["categories"] if each["closure"]]
        if ratios:
            name, ratio = max(ratios, key=lambda pair: abs(pair[1]["value"] - 1) / pair[1]["sigma"])
            notes.append(f"Furthest off in standard deviations, {name}: {measured_text(ratio)}")
        notes.append(f"Gate for categories: {checks['categories'].status.replace('-', ' ')}")
        status = FAIL if checks["categories"].status == FAIL else status
    return Card("Closure", measured_text(judged) if judged else "not measured", notes, status)


def _headline_row(rows: Sequence[BudgetRow], name: str) -> BudgetRow | None:
    """Choose which of the figures called `name` a card shows, or return None if the budget judges none.

    One that exceeds the budget comes first, then the HLS core's before our RTL's, and then a measurement before an
    estimate.
    """

    def rank(row: BudgetRow) -> tuple[bool, bool, int]:
        return not row.exceeded, row.figure.core == OUR_RTL, _SOURCES.index(row.figure.source)

    with_limit = [row for row in rows if row.figure.name == name and row.limit is not None]
    judged = [row for row in with_limit if row.exceeded or not row.figure.caveat]
    return min(judged, key=rank, default=None)


def _budget_status(rows: Sequence[BudgetRow | None]) -> Status:
    """Return a failure if any row exceeds its limit, or else "not run" if any is missing, or else a pass."""
    if any(row.exceeded for row in rows if row):
        return FAIL
    return PASS if all(rows) else NOT_RUN


def _source_note(figure: Figure) -> str:
    """Say which tool gave a figure, and add its caveat if it has one."""
    return f"By {figure.tool}; {figure.caveat}" if figure.caveat else f"By {figure.tool}"


def _latency_card(rows: Sequence[BudgetRow], checks: dict[str, Check]) -> Card:
    """Make the card of the latency, which also fails if a gate of timing or alignment does."""
    timing = checks["timing"]
    failed = [name for name in ("timing", VIVADO_RTL, ALIGNMENT) if name in checks and checks[name].status == FAIL]
    latency = _headline_row(rows, "latency_ns")
    interval = _headline_row(rows, "ii")
    status = FAIL if failed else _budget_status([latency, interval])
    if latency is None:
        return Card("Latency", "not run", ["doubleae cosim measures it"], status)
    budget_note = f"Budget {latency.limit:g} ns"
    if interval is not None:
        clocks = interval.figure.value
        budget_note += "; an event every clock" if clocks == 1 else f"; an event every {clocks:g} clocks"
    timing_note = f"Timing: {timing.status.replace('-', ' ')}"
    if "by delay models" in timing.detail:
        timing_note += ", by delay models"
    notes = [budget_note, timing_note, _source_note(latency.figure)]
    return Card("Latency", f"{latency.figure.value:g} ns", notes, status)


def _size_card(rows: Sequence[BudgetRow]) -> Card:
    """Make the card of the LUT count, with the flip-flops, DSPs and block RAM as a note."""
    lut = _headline_row(rows, "lut")
    others = {name: _headline_row(rows, name) for name in _OTHER_RESOURCES}
    status = _budget_status([lut, *others.values()])
    if lut is None:
        return Card("Size", "not run", ["doubleae synth measures it"], status)
    share = f"; {lut.figure.value / lut.figure.available:.2%} of the part" if lut.figure.available else ""
    counts = []
    for name, row in others.items():
        if row:
            warning = " (over budget)" if row.exceeded else ""
            counts.append(f"{row.figure.value:,g} {_OTHER_RESOURCES[name]}{warning}")
    notes = [f"Budget {lut.limit:,.0f}{share}", ", ".join(counts), _source_note(lut.figure)]
    return Card("Size", f"{lut.figure.value:,.0f} LUT", notes, status)


def cards(report: Report, rows: Sequence[BudgetRow]) -> list[Card]:
    """Make the four cards that open the review page: rate, closure, latency and size."""
    checks = {entry["name"]: Check(**entry) for entry in report["checks"]}
    rate = _rate_card(report["working_point"], checks[RATE].status)
    return [rate, _closure_card(report, checks), _latency_card(rows, checks), _size_card(rows)]


def in_brief(in_use: InUse) -> list[str]:
    """Sum up what `evaluate` found that no gate judges: closure under cuts, and signal kept beside simple cuts."""
    review = in_use["review"]
    rows = [row for cut in in_use["selections"].values() for row in cut]
    missed = {row["name"] for row in rows if row["closes"] is False}
    tried = {row["name"] for row in rows if row["closes"] is not None}
    lines = [f"Closure misses under {len(missed)} of the {len(tried)} cuts tried, at the working point or at 1%."]
    if missed:
        lines[0] += f" They are: {'; '.join(sorted(missed))}."
    kind = "Signal kept beyond what other triggers take" if review["pure"] else "Signal kept"
    for point in review["pure"] or review["total"]:
        if point["name"] != WORKING_POINT:
            continue
        comparisons = []
        for name, efficiencies in point["signals"].items():
            ours, rival = efficiencies[FIRMWARE], efficiencies[OR_OF_CUTS]
            if ours and rival:
                comparisons.append(f"{name} {ours['value']:.1%} ({rival['value']:.1%})")
        if comparisons:
            lines.append(f"{kind}, and in brackets by an OR of simple cuts at the same rate: {', '.join(comparisons)}.")
    return lines


def threshold_table(point: OperatingPoint) -> Table:
    """Tabulate each category's two thresholds, the share of events that each passes, and the category's closure."""
    rows = []
    for index, each in enumerate(point["categories"]):
        shares = map(_percent, each["passing"]) if each["passing"] else ("not counted",) * 2
        cells = [f"{index}: {each['name']}"]
        for threshold, mse, share in zip(each["thresholds"], each["mean_squared_errors"], shares, strict=True):
            cells += [f"{threshold:,}", f"{mse:.3g}", share]
        cells.append(measured_text(each["closure"]) if each["passing"] else TOO_FEW)
        rows.append(cells)
    header = [cell for i in (1, 2) for cell in (f"threshold {i}", "as MSE", "passes")]
    return Table("Thresholds", ["category", *header, "observed over predicted"], rows)


def prescale_table(point: OperatingPoint, prescales: Sequence[int]) -> Table:
    """Tabulate each region's prescale register, the share of events that it keeps, and its accepted rate."""

    def keeps(register: int) -> str:
        return {0: "none", PRESCALE_UNIT: "all"}.get(register, f"1 in {register / PRESCALE_UNIT:,.2f}")

    rates = map(hertz, point["rates"]["region_hz"]) if point["rates"] else ["not known"] * len(prescales)
    columns = enumerate(zip(_REGIONS, prescales, rates, strict=True))
    rows = [[f"{region}: {meaning}", f"{value:,}", keeps(value), rate] for region, (meaning, value, rate) in columns]
    return Table("Prescales", ["region", "register", "keeps", "accepted rate"], rows)

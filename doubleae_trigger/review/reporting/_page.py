"""Makes the review page, one HTML file that needs nothing else."""

import base64
from pathlib import Path

from doubleae_trigger.base import NOT_RUN, Check, Figure, merge_checks
from doubleae_trigger.base.schemas import InUse, Report
from doubleae_trigger.design import Design
from doubleae_trigger.firmware import render
from doubleae_trigger.review.gates import advice, budget_rows, where_compared
from doubleae_trigger.review.reporting._review_tables import review_notes, review_tables
from doubleae_trigger.review.reporting._summary import cards, in_brief, prescale_table, threshold_table
from doubleae_trigger.review.reporting._tables import in_use_tables, region_tables

_LABELS = {
    "latency_ns": "Latency [ns]",
    "latency_cycles": "Latency [clocks]",
    "ii": "Initiation interval",
    "lut": "LUT",
    "ff": "Flip-flops",
    "dsp": "DSP",
    "bram": "Block RAM",
    "inverters": "Inverter cells",
    "stage_delay_ns": "Slowest stage [ns]",
    "logic_depth": "Logic levels in it",
    "wns_ns": "Setup slack [ns]",
    "whs_ns": "Hold slack [ns]",
}


def _chain_of_checks(checks: list[Check]) -> list[tuple[str, Check]]:
    """Return each step from the float model to the firmware, as its label and the check that covers it."""
    steps = {
        "QKeras twin": "float-agreement",
        "HLS C++": "csim",
        "Our RTL (not Vitis's output)": "rtl-sim",
        "Vitis RTL": "vendor-cosim",
    }
    return [(label, merge_checks(name, checks, "")) for label, name in steps.items()]


def review_page(
    report: Report, design: Design, shapes: str, images: dict[str, list[Path]], in_use: InUse | None
) -> str:
    """Render the report as one HTML page, with its images embedded.

    `shapes` describes the networks. `images` are PNG files by section of the page. `in_use` is what `evaluate` found,
    if it has run.
    """
    checks = [Check(**entry) for entry in report["checks"]]
    figures = [Figure(**entry) for entry in report["figures"] if entry["name"] in _LABELS]
    rows = sorted(budget_rows(figures, design.budget), key=lambda row: list(_LABELS).index(row.figure.name))
    evaluated = images.get("study", [])
    images = {**images, "review": [], "inputs": [], "study": []}
    for path in evaluated:
        prefix = path.name.partition("_")[0]
        images[prefix if prefix in ("review", "inputs") else "study"].append(path)
    point = report["working_point"]
    return render(
        "review/reporting/templates/page.html",
        report=report,
        design=design,
        shapes=shapes,
        chain=_chain_of_checks(checks),
        not_run=[check.name for check in checks if check.status == NOT_RUN],
        rows=rows,
        cards=cards(report, rows),
        registers=[threshold_table(point), prescale_table(point, report["registers"]["prescales"])],
        in_use=in_use,
        in_brief=in_brief(in_use) if in_use else [],
        tables=list(in_use_tables(in_use)) if in_use else [],
        region_tables=region_tables(in_use) if in_use else [],
        review_notes=list(review_notes(in_use["review"])) if in_use else [],
        review_tables=list(review_tables(in_use["review"])) if in_use else [],
        labels=_LABELS,
        advice=advice,
        where_compared=where_compared,
        images={
            group: [(path.stem, base64.b64encode(path.read_bytes()).decode()) for path in paths]
            for group, paths in images.items()
        },
    )

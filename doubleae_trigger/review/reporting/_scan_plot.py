"""Draws the Pareto fronts of a scan."""

from pathlib import Path
from typing import Literal

from doubleae_trigger.base.schemas import ScanPoint
from doubleae_trigger.review.reporting._drawing import canvas, legend, plot_style, png


def write_scan_plot(points: list[ScanPoint], sample: str, folder: Path) -> None:
    """Draw each design's mean SIC against its LUTs and its latency, as pareto.png and pareto.pdf in `folder`.

    Only the designs that pass closure can be on the Pareto front.
    """
    with plot_style():
        figure, panels = canvas("Sensitivity against cost, on validation events", sample, 2)
        labels: dict[Literal["lut", "latency_ns"], str] = {
            "lut": f"LUTs ({points[0]['lut_source']})",
            "latency_ns": "Latency [ns] (model)",
        }
        for axes, (cost, label) in zip(panels, labels.items(), strict=True):
            for status, marker, colour, name in (
                ("pass", "o", "#3f90da", "closes"),
                ("not-run", "s", "#717581", "too few events to tell"),
                ("fail", "x", "#bd1f01", "does not close"),
            ):
                chosen = [point for point in points if point["closure_status"] == status]
                costs = [point[cost] for point in chosen]
                sics = [point["sic"] for point in chosen]
                sigmas = [point["sic_sigma"] for point in chosen]
                axes.errorbar(costs, sics, sigmas, fmt=marker, color=colour, label=name)
            front: list[ScanPoint] = []
            for point in sorted(points, key=lambda point: (point[cost], -point["sic"])):
                axes.annotate(
                    point["name"], (point[cost], point["sic"]), (3, 3), textcoords="offset points", fontsize=6
                )
                if point["closure_status"] == "pass" and (not front or point["sic"] > front[-1]["sic"]):
                    front.append(point)
            axes.step(
                [p[cost] for p in front], [p["sic"] for p in front], where="post", color="black", label="Pareto front"
            )
            if baseline := points[0]["baseline_sic"]:
                axes.axhline(baseline, color="grey", linestyle=":", label="best simple score")
            axes.set(xlabel=label, ylabel="Mean SIC at 1%")
            legend(axes)
        (folder / "pareto.png").write_bytes(png(figure))
        figure.savefig(folder / "pareto.pdf", metadata={"CreationDate": None})

"""Draws the review page's plots of the firmware against the float twin."""

from doubleae_trigger.base.schemas import Agreement, Histogram
from doubleae_trigger.review.reporting._drawing import (
    canvas,
    closure_points,
    density,
    legend,
    plot_style,
    png,
    sic_curve,
    signal_style,
)


def agreement_plots(details: Agreement, scatter: list[Histogram], sample: str) -> dict[str, bytes]:
    """Draw the firmware's losses against the float twin's, and the SIC and closure of both. Return PNGs by name."""
    with plot_style():
        losses, panels = canvas("Firmware against float losses", sample, columns=2)
        for index, axes in enumerate(panels):
            density(axes, scatter[index], f"Float loss {index + 1}", f"Firmware loss {index + 1}")
        physics, (sic, closure) = canvas("Sensitivity and closure of the diagonal cut", sample, columns=2)
        for index, name in enumerate(details["firmware"]["roc"]):
            style = signal_style(index, name)
            sic_curve(sic, details["firmware"]["roc"][name], **style)
            sic_curve(sic, details["float"]["roc"][name], color=style["color"], linestyle="--")
        legend(sic, ("firmware", "-"), ("float", "--"))
        closure_points(closure, details["firmware"]["diagonal_closure"], color="black", label="firmware")
        closure_points(closure, details["float"]["diagonal_closure"], 1.1, color="#3f90da", label="float")
        legend(closure)
        return {"losses": png(losses), "sensitivity": png(physics)}

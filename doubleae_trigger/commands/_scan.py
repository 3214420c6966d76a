"""Implements `doubleae scan`, which trains a grid of designs and compares them on validation events."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from itertools import product
from typing import Any

import numpy as np

from doubleae_trigger.abcd import Tails
from doubleae_trigger.base import (
    FAIL,
    FORMAT,
    NOT_RUN,
    PASS,
    CheckFailed,
    Floats,
    InputError,
    PathLike,
    Paths,
    SettingError,
    log,
    ordered_map,
    parse,
    progress_bar,
    write_json,
)
from doubleae_trigger.base.schemas import FailedPoint, Scanned, ScanPoint, Status, can_show_closure
from doubleae_trigger.commands._train import Variant, open_training, train_variant, training_paths
from doubleae_trigger.design import Design, Network
from doubleae_trigger.model import Scorer
from doubleae_trigger.project import generating, lock_project, update_rtl
from doubleae_trigger.project.datasets import CALIBRATION, CHOICE, VALIDATION, selected_signals, training_background
from doubleae_trigger.review.measuring import map_rtl
from doubleae_trigger.studies import EventBatch, ScoredBatch, TwinStudy, best_simple_sic, score_each

MAX_POINTS = 500


def _design_grid(
    design: Design,
    hidden: Sequence[Sequence[int]],
    latent: Sequence[int],
    bits: Sequence[int],
    sparsity: Sequence[float],
) -> dict[str, Design]:
    """Return a copy of `design` for each combination of the values, by a name such as "h16x8-z4-w6-s70".

    Where no values are given for a setting, the design's own stays.
    """
    base = design.network
    axes: list[Sequence[Any]] = [hidden or [base.hidden], latent or [base.latent], bits or [None], sparsity or [None]]
    if np.prod([len(axis) for axis in axes]) > MAX_POINTS:
        raise InputError(f"the grid has more than {MAX_POINTS} points; give fewer values")
    for key, values in (("hidden", hidden), ("latent", latent)):
        if values and any(getattr(own, key) is not None for own in (base.first, base.second)):
            raise InputError(
                f"a scan gives both networks the same {key}; remove it from network.first and network.second"
            )
    designs = {}
    for sizes, bottleneck, width, pruned in product(*axes):
        table = asdict(base) | {"hidden": tuple(sizes), "latent": bottleneck}
        n_layers = base.n_layers // (len(base.hidden) + 1) * (len(sizes) + 1)
        if n_layers != base.n_layers:
            # The widths of single layers do not fit another depth, so every layer gets the largest.
            table |= {key: (max(getattr(base, key)),) for key in ("weight_bits", "activation_bits")}
        if width is not None:
            table["weight_bits"] = (width,)
        if pruned is not None or n_layers != base.n_layers:
            # Nearly all weights are in the two outer layers, so the scanned sparsity is theirs.
            outer = base.sparsity[0] if pruned is None else pruned
            inner = [min(base.sparsity)] * (n_layers - 2)
            table["sparsity"] = (outer, *inner, outer)[:n_layers]
        try:
            network = parse(Network, table, "network")
            point = replace(design, network=network)
        except SettingError as error:
            raise InputError(f"the grid has a point that is no design: {error}") from None
        encoder = "x".join(map(str, sizes)) or "0"
        name = f"h{encoder}-z{bottleneck}-w{max(network.weight_bits)}-s{100 * network.sparsity[0]:g}"
        designs[name] = point
    return designs


def _train_and_measure(task: tuple[Variant, bool]) -> ScanPoint | FailedPoint:
    """Train one design of the scan, and measure its sensitivity, closure, LUTs and latency.

    The task's flag says whether Yosys counts the LUTs. A design that cannot be trained or measured gives a point
    with an `error`.
    """
    variant, with_yosys = task
    name = variant.folder.name
    project = str(variant.folder)
    try:
        trained = train_variant(variant)
        models = update_rtl(trained)
    except (CheckFailed, InputError) as error:
        return {"name": name, "project": project, "error": str(error)}
    core = trained.core
    design = trained.design
    background = training_background(trained, trained.provenance)
    splits = [VALIDATION if background.parts else CHOICE]
    if not background.is_drawn:
        splits.append(CALIBRATION)
    words = np.concatenate(background.selected_words(*splits))
    scored = ScoredBatch.from_events(Scorer(core, len(words)), trained.registers, EventBatch(words))
    signals = score_each(core, trained.registers, selected_signals(trained, VALIDATION))
    tails = {name: Tails(each.by_category(each.losses)) for name, each in signals.items()}
    summary = TwinStudy(Tails(scored.by_category(scored.losses)), tails, design.tolerances).summary()
    sic = summary["sic_at_1_percent"].get("mean")
    if not sic:
        return {"name": name, "project": project, "error": "too few validation events to measure the sensitivity"}
    least_efficiency = design.trigger.efficiency
    closure = [point for point in summary["diagonal_closure"] if least_efficiency <= point["efficiency"] <= 0.05]
    closure_status: Status
    if not all(point["closes"] for point in closure):
        closure_status = FAIL
    elif any(map(can_show_closure, closure)):
        closure_status = PASS
    else:
        closure_status = NOT_RUN
    mapped = {figure.name: figure.value for figure in map_rtl(trained).figures} if with_yosys else {}
    return {
        "name": name,
        "project": project,
        "sic": sic["value"],
        "sic_sigma": sic["sigma"],
        "baseline_sic": best_simple_sic(scored, list(signals.values())),
        "closure_status": closure_status,
        "closure": closure,
        "lut": mapped.get("lut", models["model_luts"]),
        "lut_source": "yosys" if mapped else "model",
        "latency_ns": models["latency_cycles"] * design.firmware.period_ns,
    }


def _on_front(point: ScanPoint, points: list[ScanPoint]) -> bool:
    """Tell whether the point is on the Pareto front of the designs whose closure was measured and passed."""

    def costs(each: ScanPoint) -> Floats:
        return np.array([each["lut"], each["latency_ns"], -each["sic"]])

    rivals = [costs(other) for other in points if other["closure_status"] == PASS]
    beaten = any(all(rival <= costs(point)) and any(rival < costs(point)) for rival in rivals)
    return point["closure_status"] == PASS and not beaten


def scan(
    project: PathLike,
    *,
    hidden: Sequence[Sequence[int]] = (),
    latent: Sequence[int] = (),
    weight_bits: Sequence[int] = (),
    sparsity: Sequence[float] = (),
    background: Paths = (),
    yosys: bool = False,
    scheduler: str | None = None,
) -> Scanned:
    """Train every combination of the given values, and find the Pareto front of sensitivity, LUTs and latency.

    Each point becomes a project under build/scan, and a later scan keeps those that are finished. A setting without
    values keeps the design's own. With no values at all, it scans a default grid of six points. It starts
    processes, so a script must call it under `if __name__ == "__main__":`.

    Args:
        project: The folder of the project whose design is varied. It need not be trained.
        hidden: The encoders to try, each as the sizes of its hidden layers, such as `[(), (8,), (16, 8)]`.
        latent: The sizes of the bottleneck to try.
        weight_bits: The widths of the weights to try, in bits.
        sparsity: The shares of zero weights to try, in the first and the last layer.
        background: The events files to train on. By default they are the project's training data.
        yosys: Whether to count LUTs with Yosys. By default our quicker model counts them.
        scheduler: The address of a Dask scheduler. By default the local cores do the work.

    Returns:
        A dictionary with the `points`, and the `output` folder of scan.json and the plot. Each point has its
        `name`, its `project`, its significance improvement `sic`, its `closure_status`, `lut`, `latency_ns`, and
        whether it is on the `pareto` front. A point that failed has an `error` in place of the measurements.

    Raises:
        InputError: The grid has more than 500 points, or a point that is no valid design.
        CheckFailed: No point could be trained.

    Example:
        >>> result = dae.scan("my_trigger", latent=[2, 3])
        >>> [point["name"] for point in result["points"]]
        ['h...-z2-...', 'h...-z3-...']
    """
    with lock_project(project) as opened:
        if not (hidden or latent or weight_bits or sparsity):
            # The default grid varies the bottleneck of a shallow ReLU network, and else the hidden layer.
            if opened.design.network.latent_relu and not opened.design.network.hidden:
                latent = (8, 10, 12)
                sparsity = (0.6, 0.75)
            else:
                hidden = ((), (8,), (12,))
                sparsity = (0.7, 0.85)
        designs = _design_grid(opened.design, hidden, latent, weight_bits, sparsity)
        folder = opened.build.resolve() / "scan"
        events = open_training(opened, background or training_paths(opened))
        files = tuple(part.source.file.source.location for part in events.parts)
        tasks = [(Variant(folder / name, design, files, budgeted=False), yosys) for name, design in designs.items()]
        results = []
        with progress_bar("scan", len(tasks), " designs") as bar:
            for result in ordered_map(_train_and_measure, tasks, scheduler=scheduler, processes=True):
                log.info("%s: %s", result["name"], result.get("error", "done"))
                results.append(result)
                bar.update()
        points = [point for point in results if "error" not in point]
        if not points:
            raise CheckFailed(f"no point of the scan could be trained; the first said: {results[0].get('error')}")
        for point in points:
            point["pareto"] = _on_front(point, points)
        document: Scanned = {
            "format": FORMAT,
            "sample": events.label,
            "points": results,
            "output": str(folder / "summary"),
        }

        from doubleae_trigger.review.reporting import write_scan_plot

        with generating(opened.build, "scan/summary") as scratch:
            write_json(scratch / "scan.json", document)
            write_scan_plot(points, events.label, scratch)
    return document

"""`doubleae scan`: a grid of designs, compared on validation events."""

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
from doubleae_trigger.base.schemas import FailedPoint, Scanned, ScanPoint, can_tell
from doubleae_trigger.commands._train import Variant, open_training, train_variant, training_paths
from doubleae_trigger.design import Design, Network
from doubleae_trigger.model import Scorer
from doubleae_trigger.project import generating, locked, written_rtl
from doubleae_trigger.project.datasets import CALIBRATION, CHOICE, VALIDATION, selected_signals, training_background
from doubleae_trigger.review.measuring import map_rtl
from doubleae_trigger.studies import EventBatch, ScoredBatch, TwinStudy, best_simple_sic, score_each

MAX_POINTS = 500


def _grid(
    design: Design,
    hidden: Sequence[Sequence[int]],
    latent: Sequence[int],
    bits: Sequence[int],
    sparsity: Sequence[float],
) -> dict[str, Design]:
    base = design.network
    axes: list[Sequence[Any]] = [hidden or [base.hidden], latent or [base.latent], bits or [None], sparsity or [None]]
    if np.prod([len(axis) for axis in axes]) > MAX_POINTS:
        raise InputError(f"the grid has more than {MAX_POINTS} points; give fewer values")
    designs = {}
    for sizes, bottleneck, width, pruned in product(*axes):
        table = asdict(base) | {"hidden": tuple(sizes), "latent": bottleneck}
        n_layers = 2 * len(sizes) + 2
        if n_layers != base.n_layers:
            table |= {key: (max(getattr(base, key)),) for key in ("weight_bits", "activation_bits")}
        if width is not None:
            table["weight_bits"] = (width,)
        if pruned is not None or n_layers != base.n_layers:
            # Nearly all weights are in the two outer layers, so the scanned sparsity is theirs.
            outer = base.sparsity[0] if pruned is None else pruned
            table["sparsity"] = (outer, *[min(base.sparsity)] * (n_layers - 2), outer)
        try:
            point = replace(design, network=(network := parse(Network, table, "network")))
        except SettingError as error:
            raise InputError(f"the grid has a point that is no design: {error}") from None
        encoder = "x".join(map(str, sizes)) or "0"
        name = f"h{encoder}-z{bottleneck}-w{max(network.weight_bits)}-s{100 * network.sparsity[0]:g}"
        designs[name] = point
    return designs


def _measure(task: tuple[Variant, bool]) -> ScanPoint | FailedPoint:
    variant, with_yosys = task
    name = variant.folder.name
    project = str(variant.folder)
    try:
        trained = train_variant(variant)
        models = written_rtl(trained)
    except (CheckFailed, InputError) as error:
        return {"name": name, "project": project, "error": str(error)}
    core = trained.core
    design = trained.design
    background = training_background(trained, trained.provenance)
    splits = VALIDATION if background.parts else CHOICE, *[CALIBRATION] * (not background.is_drawn)
    words = np.concatenate(background.selected_words(*splits))
    scored = ScoredBatch.of(Scorer(core, len(words)), trained.registers, EventBatch(words))
    signals = score_each(core, trained.registers, selected_signals(trained, VALIDATION))
    tails = {name: Tails(each.by_category(each.losses)) for name, each in signals.items()}
    summary = TwinStudy(Tails(scored.by_category(scored.losses)), tails, design.tolerances).summary()
    if not (sic := summary["sic_at_1_percent"].get("mean")):
        return {"name": name, "project": project, "error": "too few validation events to measure the sensitivity"}
    closure = [p for p in summary["diagonal_closure"] if design.trigger.efficiency <= p["efficiency"] <= 0.05]
    missed = not all(p["closes"] for p in closure)
    mapped = {figure.name: figure.value for figure in map_rtl(trained).figures} if with_yosys else {}
    return {
        "name": name,
        "project": project,
        "sic": sic["value"],
        "sic_sigma": sic["sigma"],
        "baseline_sic": best_simple_sic(scored, list(signals.values())),
        "closure_status": FAIL if missed else PASS if any(map(can_tell, closure)) else NOT_RUN,
        "closure": closure,
        "lut": mapped.get("lut", models["model_luts"]),
        "lut_source": "yosys" if mapped else "model",
        "latency_ns": models["latency_cycles"] * design.firmware.period_ns,
    }


def _on_front(point: ScanPoint, points: list[ScanPoint]) -> bool:
    """Tell whether the point is on the Pareto front of the designs whose closure was measured and passed."""

    def costs(p: ScanPoint) -> Floats:
        return np.array([p["lut"], p["latency_ns"], -p["sic"]])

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
    """Train every combination of the given values under build/scan. Finished points are kept."""
    with locked(project) as opened:
        if not (hidden or latent or weight_bits or sparsity):
            shallow = opened.design.network.latent_relu and not opened.design.network.hidden
            hidden, latent, sparsity = (
                ((), (8, 10, 12), (0.6, 0.75)) if shallow else (((), (8,), (12,)), (), (0.7, 0.85))
            )
        designs = _grid(opened.design, hidden, latent, weight_bits, sparsity)
        folder = opened.build.resolve() / "scan"
        events = open_training(opened, background or training_paths(opened))
        files = tuple(part.source.file.source.location for part in events.parts)
        tasks = [(Variant(folder / name, design, files, budgeted=False), yosys) for name, design in designs.items()]
        results = []
        with progress_bar("scan", len(tasks), " designs") as bar:
            for result in ordered_map(_measure, tasks, scheduler=scheduler, processes=True):
                log.info("%s: %s", result["name"], result.get("error", "done"))
                results.append(result)
                bar.update()
        if not (points := [point for point in results if "error" not in point]):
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

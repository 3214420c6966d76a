"""Measures sensitivity and closure on the lepton sample: `python -m scripts.studies.twin_study PROJECT...`.

All figures are of the firmware's losses. Thresholds and transfer factors come from the calibration split and
validation2; only a comparison with a baseline sets both cuts on the test events, so that their rates agree.

The test events are the shipped ones, or with `--events DIR` those that `doubleae generate` wrote there: a file
PROCESS.h5 for the background and for each signal, and second-detector.h5.
"""

import argparse
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Spectrum, Tails, closure, core_losses, corrected_closure
from doubleae_trigger.abcd._closure import Closure
from doubleae_trigger.base import Floats
from doubleae_trigger.base.schemas import SAMPLE_LABEL
from doubleae_trigger.commands._train import Variant, train_variant
from doubleae_trigger.events import (
    SELECTIONS,
    WILD_FACTOR,
    Editor,
    WordFormat,
    Words,
    arrange,
    features,
    scale_pt_words,
)
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.model import Core, Registers, float_losses, regions_by_category
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets import (
    CALIBRATION,
    CHOICE,
    SECOND_DETECTOR,
    TEST,
    VALIDATION,
    open_sample,
)
from doubleae_trigger.studies import Rivals

FORM = WordFormat()
ALL_SIGNALS = (*SIGNALS, *HEAVY_SIGNALS)
HIDDEN = "a4l"  # the signal that the paper hides in its training data
SECOND = "second-detector"
CLOSURE_EFFICIENCIES, WORKING_POINTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001), (0.01, 0.005, 0.001)
OFFSET_GEV, OFFSET_DIRECTIONS = 5.0, 8


@cache
def shipped(process: str, *splits: str) -> Words:
    return load_words([file for split in splits for file in open_sample(process, split, FORM)])


@cache
def judged_events(process: str, folder: Path | None) -> Words:
    """Return the test events of a process: those in `folder`, or without one the shipped ones."""
    if folder:
        return load_words(open_events(folder / f"{process}.h5", ReadOptions(), FORM))
    return shipped("background", SECOND_DETECTOR) if process == SECOND else shipped(process, TEST)


def turned_events(words: Words, form: WordFormat, rng: np.random.Generator) -> Words:
    """Turn each event about the beam by a random number of the coarsest steps of phi, and sort its objects again."""
    coarsest = min(c.phi_bins for c in form.layout if c.formats[2].bits)
    steps = rng.integers(1, coarsest, (len(words), 1))
    turned = words.copy()
    for c in form.layout:
        if c.formats[2].bits:
            phi = words[:, c.slots, 2] + steps * (c.phi_bins // coarsest)
            turned[:, c.slots, 2] = (phi - c.first_phi) % c.phi_bins + c.first_phi
    return arrange(turned, form, sort=not form.is_level1)  # a Level-1 trigger's order is its own


def share_that_stays(core: Core, registers: Registers, words: Words) -> list[float]:
    """Return the share of the events of each of the regions 1 to 3 that stays in it when the event is turned."""
    before, after = (
        regions_by_category(core.losses(each), core.category(each), registers.thresholds)
        for each in (words, turned_events(words, core.form, np.random.default_rng(0)))
    )
    return [float(np.mean(after[before == region] == region)) for region in (1, 2, 3)]


def with_met_offset(words: Words, form: WordFormat, angle: float) -> Words:
    """Return the events with OFFSET_GEV added to their MET, in the direction `angle`."""
    editor = Editor(words, form)
    ones = np.ones(len(words))
    editor.shift_met(np.arange(len(words)), OFFSET_GEV * math.cos(angle) * ones, OFFSET_GEV * math.sin(angle) * ones)
    return editor.words


def row(label: str, cells: Iterable[object]) -> None:
    print(f"| {label} |", " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def ratio(found: Closure | None) -> str:
    return f"{found.ratio:.3f} ± {found.sigma:.3f}" if found else "too few"


def kept_by(score: Callable[[Words], Floats], folder: Path | None) -> Floats:
    """Return the share of each signal that a cut on `score` keeps, shaped (working points, signals)."""
    cuts = Spectrum(score(judged_events("background", folder))).thresholds(WORKING_POINTS)
    return np.transpose([(score(judged_events(name, folder)) > cuts[:, None]).mean(axis=1) for name in ALL_SIGNALS])


@cache
def kept_by_rivals(folder: Path | None) -> tuple[Floats, Floats]:
    """Return what the OR of cuts keeps, and what the Mahalanobis distance does."""
    rivals = Rivals.fit_to(FORM, [(judged_events("background", folder), None)])
    return kept_by(rivals.or_of_cuts, folder), kept_by(rivals.distance, folder)


class Study:
    """Prints the rows of one project's tables."""

    def __init__(self, trained: Trained, folder: Path | None) -> None:
        self.trained = trained
        self.folder = folder
        self.background = judged_events("background", folder)
        self.test = self.tails(self.background)
        self.reference = self.tails(shipped("background", CALIBRATION, CHOICE))

    def tails(self, words: Words) -> Tails:
        return Tails(core_losses(self.trained.core, [words]))

    def kept(self, words: Words) -> Floats:
        """Return the share of these events in the signal region, at each working point."""
        events = self.tails(words)
        return np.array([events.above(self.test.diagonal(e)).value / len(words) for e in WORKING_POINTS])

    def sensitivity(self) -> None:
        """Print the share of each signal that the twin, the two rivals and the single autoencoder keep."""
        kept = np.transpose([self.kept(judged_events(name, self.folder)) for name in ALL_SIGNALS])
        single, pre = self.trained.load_model().single, self.trained.core.preprocessing
        saturating = self.trained.design.float_scores_saturate
        alone = kept_by(lambda words: float_losses(single, pre, words, saturating=saturating)[0], self.folder)
        row("", ALL_SIGNALS)
        for efficiency, twin, cuts, distance, one in zip(
            WORKING_POINTS, kept, *kept_by_rivals(self.folder), alone, strict=True
        ):
            row(f"per cent kept at {efficiency:.1%}", 100 * twin)
            row("by the OR of cuts", 100 * cuts)
            row("by the distance", 100 * distance)
            row("by the single autoencoder", 100 * one)
            mean = np.prod((twin / cuts)[: len(SIGNALS)]) ** (1 / len(SIGNALS))
            row("twin over the OR of cuts", [*twin / cuts, f"geometric mean of the paper's four {mean:.2f}"])
        row("per cent of wild events", 100 * self.kept(scale_pt_words(self.background[::50], WILD_FACTOR, FORM)))

    def closure(self) -> None:
        """Print the plain and the corrected closure at each efficiency."""
        cuts = [self.reference.diagonal(efficiency) for efficiency in CLOSURE_EFFICIENCIES]
        row("efficiency", CLOSURE_EFFICIENCIES)
        row("plain", (ratio(closure(self.test.regions(each))) for each in cuts))
        row("corrected", (ratio(corrected_closure(self.test.regions(c), self.reference.regions(c))) for c in cuts))

    def under_cuts(self) -> None:
        """Print the closure under each of an analyst's usual selections."""
        cuts = list(map(self.reference.diagonal, WORKING_POINTS))
        found = features(self.background, FORM)
        row("transfer factor at", WORKING_POINTS)
        for name, selection in SELECTIONS.items():
            events = self.tails(self.background[selection(found)])
            if events.n_events:
                row(name, (ratio(closure(events.regions(each))) for each in cuts))

    def directions(self) -> None:
        """Print how many events keep their region when they are turned, and what an offset of MET does to closure."""
        core, registers = self.trained.core, self.trained.registers
        row("share that stays in regions 1 to 3 when turned", share_that_stays(core, registers, self.background))
        angles = np.arange(OFFSET_DIRECTIONS) * math.tau / OFFSET_DIRECTIONS
        samples = [self.test, *(self.tails(with_met_offset(self.background, FORM, angle)) for angle in angles)]
        unchanged, *shifted = (closure(each.regions(registers.thresholds)) for each in samples)
        if unchanged:
            row("closure with an offset of MET, over that without", (c.ratio / unchanged.ratio for c in shifted if c))

    def second_detector(self) -> None:
        """Print the corrected closure of the second detector's events."""
        events, cuts = self.tails(judged_events(SECOND, self.folder)), map(self.reference.diagonal, WORKING_POINTS)
        corrected = (corrected_closure(events.regions(each), self.reference.regions(each)) for each in cuts)
        row("second detector, corrected", map(ratio, corrected))


def variants(trained: Trained, seeds: int, hidden: bool) -> dict[str, Variant]:
    """Describe further trainings of the project's design, which are kept under build/twin_study."""
    design = trained.design
    folder = Path(trained.build, "twin_study")
    found = {}
    for seed in range(design.training.seed + 1, design.training.seed + seeds):
        reseeded = replace(design, training=replace(design.training, seed=seed))
        found[f"seed {seed}"] = Variant(folder / f"seed-{seed}", reseeded, ())
    if hidden:
        signal = trained.preselection(shipped(HIDDEN, VALIDATION))
        found[f"with {HIDDEN}"] = Variant(folder / HIDDEN, design, (), signal)
    return found


def print_study(label: str, trained: Trained, folder: Path | None) -> None:
    print(f"\n{label}, on {SAMPLE_LABEL}")
    study = Study(trained, folder)
    study.sensitivity()
    study.closure()
    study.under_cuts()
    study.directions()
    study.second_detector()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", nargs="+")
    parser.add_argument("--events", type=Path, help="a folder of newly generated test events")
    parser.add_argument("--seeds", type=int, default=1, help="also train further seeds, so many in all")
    parser.add_argument("--hidden-signal", action="store_true", help="also train with a thousandth of A to 4l")
    given = parser.parse_args()
    for project in given.projects:
        trained = load_trained(open_project(project))
        print_study(project, trained, given.events)
        for name, variant in variants(trained, given.seeds, given.hidden_signal).items():
            print_study(f"{project}, {name}", train_variant(variant), given.events)


if __name__ == "__main__":
    main()

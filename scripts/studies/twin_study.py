"""Measures sensitivity and closure on the shipped lepton sample: `python -m scripts.studies.twin_study PROJECT...`.

All figures are of the firmware's losses, on the test split. Thresholds and transfer factors come from the calibration
split and validation2; only a comparison with a baseline sets both cuts on the test events, so that their rates agree.
"""

import argparse
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Spectrum, Tails, closure, core_losses, corrected_closure
from doubleae_trigger.abcd._closure import Closure
from doubleae_trigger.base import Floats
from doubleae_trigger.commands._train import Variant, train_variant
from doubleae_trigger.events import (
    SELECTIONS,
    WILD_FACTOR,
    Distance,
    WordFormat,
    Words,
    features,
    scale_pt_words,
    sum_pt,
)
from doubleae_trigger.events.readers import load_words
from doubleae_trigger.events.simulation import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.model import float_losses
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets import (
    CALIBRATION,
    CHOICE,
    SAMPLE_LABEL,
    SECOND_DETECTOR,
    TEST,
    VALIDATION,
    open_sample,
)
from doubleae_trigger.studies import SIGNAL_FRACTION

FORM = WordFormat()
ALL_SIGNALS = (*SIGNALS, *HEAVY_SIGNALS)
HIDDEN = "a4l"  # the signal that the paper hides in its training data
CLOSURE_EFFICIENCIES, WORKING_POINTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001), (0.01, 0.005, 0.001)


@cache
def sample(process: str, *splits: str) -> Words:
    return load_words([file for split in splits for file in open_sample(process, split, FORM)])


def kept_by(score: Callable[[Words], Floats], efficiencies: Iterable[float]) -> Floats:
    """Return the share of each signal that a cut on `score` keeps, shaped (efficiencies, signals)."""
    cuts = Spectrum(score(sample("background", TEST))).thresholds(list(efficiencies))
    return np.transpose([(score(sample(name, TEST)) > cuts[:, None]).mean(axis=1) for name in ALL_SIGNALS])


@cache
def best_baseline() -> Floats:
    distance = Distance.fit_to(FORM, [(sample("background", TEST), None)])
    scores = distance, lambda words: sum_pt(words, FORM), lambda words: features(words, FORM).ht
    return np.asarray(np.max([kept_by(score, WORKING_POINTS) for score in scores], axis=0))


def row(label: str, cells: Iterable[object]) -> None:
    print(f"| {label} |", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def ratio(found: Closure | None) -> str:
    return f"{found.ratio:.3f} ± {found.sigma:.3f}" if found else "too few"


class Study:
    """Prints the rows of one project's tables."""

    def __init__(self, trained: Trained) -> None:
        self.trained = trained
        self.test = self.tails(sample("background", TEST))
        self.reference = self.tails(sample("background", CALIBRATION, CHOICE))

    def tails(self, words: Words) -> Tails:
        return Tails(core_losses(self.trained.core, [words]))

    def kept(self, words: Words) -> Floats:
        """Return the share of these events in the signal region, at each working point."""
        events = self.tails(words)
        return np.array([events.above(self.test.diagonal(e)).value / len(words) for e in WORKING_POINTS])

    def sensitivity(self) -> None:
        """Print the share of each signal that the twin, the best baseline and the single autoencoder keep."""
        kept = np.transpose([self.kept(sample(name, TEST)) for name in ALL_SIGNALS])
        single, pre = self.trained.load_model().single, self.trained.core.preprocessing
        saturating = self.trained.design.float_scores_saturate
        alone = kept_by(lambda words: float_losses(single, pre, words, saturating=saturating)[0], WORKING_POINTS)
        row("", ALL_SIGNALS)
        for efficiency, twin, best, one in zip(WORKING_POINTS, kept, best_baseline(), alone, strict=True):
            row(f"per cent kept at {efficiency:.1%}", 100 * twin)
            row("by the best baseline", 100 * best)
            row("by the single autoencoder", 100 * one)
            mean = np.prod((twin / best)[: len(SIGNALS)]) ** (1 / len(SIGNALS))
            row("twin over baseline", [*twin / best, f"geometric mean of the paper's four {mean:.2f}"])
        row(
            "per cent of wild events",
            100 * self.kept(scale_pt_words(sample("background", TEST)[::50], WILD_FACTOR, FORM)),
        )

    def closure(self) -> None:
        """Print the plain and the corrected closure at each efficiency."""
        cuts = [self.reference.diagonal(efficiency) for efficiency in CLOSURE_EFFICIENCIES]
        row("efficiency", CLOSURE_EFFICIENCIES)
        row("plain", (ratio(closure(self.test.regions(each))) for each in cuts))
        row("corrected", (ratio(corrected_closure(self.test.regions(c), self.reference.regions(c))) for c in cuts))
        calibration = self.trained.calibration
        row("accepted over signal region", [sum(calibration.kept_events) / calibration.kept_events[-1]])

    def under_cuts(self) -> None:
        """Print the closure under each of an analyst's usual selections."""
        words, cuts = sample("background", TEST), list(map(self.reference.diagonal, WORKING_POINTS))
        found = features(words, FORM)
        row("transfer factor at", WORKING_POINTS)
        for name, selection in SELECTIONS.items():
            events = self.tails(words[selection(found)])
            if events.n_events:
                row(name, (ratio(closure(events.regions(each))) for each in cuts))

    def second_detector(self) -> None:
        events, cuts = self.tails(sample("background", SECOND_DETECTOR)), map(self.reference.diagonal, WORKING_POINTS)
        corrected = (corrected_closure(events.regions(each), self.reference.regions(each)) for each in cuts)
        row("second detector, corrected", map(ratio, corrected))

    def excess(self) -> None:
        """Print what the paper's share of a signal adds to observed less predicted."""
        background = sample("background", TEST)
        signal = sample(HIDDEN, TEST)[: round(SIGNAL_FRACTION * len(background))]
        mixed = self.tails(np.concatenate([background, signal]))
        for efficiency in WORKING_POINTS:
            cuts = self.reference.diagonal(efficiency)
            found = [corrected_closure(each.regions(cuts), self.reference.regions(cuts)) for each in (mixed, self.test)]
            excesses = [f"{each.observed - each.predicted:.0f}" if each else "too few" for each in found]
            label = f"at {efficiency:.1%}: {HIDDEN} in region 3; corrected excess with it; and without"
            row(label, [int(self.tails(signal).above(cuts).value), *excesses])


def variants(trained: Trained, seeds: int, hidden: bool) -> dict[str, Variant]:
    """Describe further trainings of the project's design, which are kept under build/twin_study."""
    design = trained.design
    folder = Path(trained.build, "twin_study")
    found = {}
    for seed in range(design.training.seed + 1, design.training.seed + seeds):
        reseeded = replace(design, training=replace(design.training, seed=seed))
        found[f"seed {seed}"] = Variant(folder / f"seed-{seed}", reseeded, ())
    if hidden:
        found[f"with {HIDDEN}"] = Variant(folder / HIDDEN, design, (), trained.preselection(sample(HIDDEN, VALIDATION)))
    return found


def print_study(label: str, trained: Trained, second_detector: bool) -> None:
    print(f"\n{label}, on {SAMPLE_LABEL}")
    study = Study(trained)
    study.sensitivity()
    study.closure()
    study.under_cuts()
    study.excess()
    if second_detector:
        study.second_detector()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", nargs="+")
    parser.add_argument("--second-detector", action="store_true", help="only once nothing is left to choose")
    parser.add_argument("--seeds", type=int, default=1, help="also train further seeds, so many in all")
    parser.add_argument("--hidden-signal", action="store_true", help="also train with a thousandth of A to 4l")
    given = parser.parse_args()
    for project in given.projects:
        trained = load_trained(open_project(project))
        print_study(project, trained, given.second_detector)
        for name, variant in variants(trained, given.seeds, given.hidden_signal).items():
            print_study(f"{project}, {name}", train_variant(variant), given.second_detector)


if __name__ == "__main__":
    main()

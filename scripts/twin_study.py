"""Sensitivity and closure of projects on the shipped lepton sample: `python -m scripts.twin_study PROJECT...`

All figures are of the firmware's losses, on the test split. Thresholds and transfer factors come from the calibration
split and validation2; only a comparison with a baseline sets both cuts on the test events, so that their rates agree.
"""

import argparse
from collections.abc import Callable, Iterable
from functools import cache

import numpy as np

from doubleae_trigger.abcd._closure import Closure, closure
from doubleae_trigger.abcd._losses import core_losses
from doubleae_trigger.abcd._spectrum import Spectrum
from doubleae_trigger.abcd._thresholds import Tails
from doubleae_trigger.abcd._transfer import corrected_closure
from doubleae_trigger.base._arrays import Floats
from doubleae_trigger.datasets._sample import CALIBRATION, CHOICE, SAMPLE_LABEL, SECOND_DETECTOR, TEST, open_sample
from doubleae_trigger.events._distance import Distance
from doubleae_trigger.events._distorting import WILD_FACTOR, scaled
from doubleae_trigger.events._features import SELECTIONS, features, sum_pt
from doubleae_trigger.events._layout import WordFormat
from doubleae_trigger.events._words import Words
from doubleae_trigger.generator._processes import HEAVY_SIGNALS, SIGNALS
from doubleae_trigger.project._folder import load_trained, open_project
from doubleae_trigger.readers._reading import load_words
from doubleae_trigger.training._weights import float_losses

FORM = WordFormat()
ALL_SIGNALS = (*SIGNALS, *HEAVY_SIGNALS)
CLOSURE_EFFICIENCIES, WORKING_POINTS = (0.05, 0.02, 0.01, 0.005, 0.002, 0.001), (0.01, 0.005, 0.001)


@cache
def sample(process: str, *splits: str) -> Words:
    return load_words([file for split in splits for file in open_sample(process, split, FORM)])


def kept_by(score: Callable[[Words], Floats], efficiencies: Iterable[float]) -> Floats:
    """(efficiencies, signals)"""
    cuts = Spectrum(score(sample("background", TEST))).thresholds(list(efficiencies))
    return np.transpose([(score(sample(name, TEST)) > cuts[:, None]).mean(axis=1) for name in ALL_SIGNALS])


@cache
def best_baseline() -> Floats:
    distance = Distance.fitted(FORM, [(sample("background", TEST), None)])
    scores = distance, lambda words: sum_pt(words, FORM), lambda words: features(words, FORM).ht
    return np.asarray(np.max([kept_by(score, WORKING_POINTS) for score in scores], axis=0))


def row(label: str, cells: Iterable[object]) -> None:
    print(f"| {label} |", " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells), "|", flush=True)


def ratio(found: Closure | None) -> str:
    return f"{found.ratio:.3f} ± {found.sigma:.3f}" if found else "too few"


class Study:
    def __init__(self, project: str) -> None:
        self.trained = load_trained(open_project(project))
        self.test = self.tails(sample("background", TEST))
        self.reference = self.tails(sample("background", CALIBRATION, CHOICE))

    def tails(self, words: Words) -> Tails:
        return Tails(core_losses(self.trained.core, [words]))

    def kept(self, words: Words) -> Floats:
        """At each working point."""
        events = self.tails(words)
        return np.array([events.above(self.test.diagonal(e)).value / len(words) for e in WORKING_POINTS])

    def sensitivity(self) -> None:
        kept = np.transpose([self.kept(sample(name, TEST)) for name in ALL_SIGNALS])
        single, pre = self.trained.load_model().single, self.trained.core.preprocessing
        limits = self.trained.design.float_error_limits
        alone = kept_by(lambda words: float_losses(single, pre, words, limits)[0], WORKING_POINTS)
        row("", ALL_SIGNALS)
        for efficiency, twin, best, one in zip(WORKING_POINTS, kept, best_baseline(), alone, strict=True):
            row(f"per cent kept at {efficiency:.1%}", 100 * twin)
            row("by the best baseline", 100 * best)
            row("by the single autoencoder", 100 * one)
            mean = np.prod((twin / best)[: len(SIGNALS)]) ** (1 / len(SIGNALS))
            row("twin over baseline", [*twin / best, f"geometric mean of the paper's four {mean:.2f}"])
        row("per cent of wild events", 100 * self.kept(scaled(sample("background", TEST)[::50], WILD_FACTOR, FORM)))

    def closure(self) -> None:
        cuts = [self.reference.diagonal(efficiency) for efficiency in CLOSURE_EFFICIENCIES]
        row("efficiency", CLOSURE_EFFICIENCIES)
        row("plain", (ratio(closure(self.test.regions(each))) for each in cuts))
        row("corrected", (ratio(corrected_closure(self.test.regions(c), self.reference.regions(c))) for c in cuts))
        calibration = self.trained.calibration
        row("accepted over signal region", [sum(calibration.kept_events) / calibration.kept_events[-1]])

    def under_cuts(self) -> None:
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("projects", nargs="+")
    parser.add_argument("--second-detector", action="store_true", help="only once nothing is left to choose")
    given = parser.parse_args()
    for project in given.projects:
        print(f"\n{project}, on {SAMPLE_LABEL}")
        study = Study(project)
        study.sensitivity()
        study.closure()
        study.under_cuts()
        if given.second_detector:
            study.second_detector()


if __name__ == "__main__":
    main()

"""Measures false alarms and found signals of the corrected estimate: `python -m scripts.studies.false_alarms DIR`.

The project must be calibrated on the shipped sample, at the working point that is to be studied.
"""

import argparse
import logging
from dataclasses import replace

import numpy as np

import doubleae_trigger as dae
from doubleae_trigger.base.schemas import Estimated
from doubleae_trigger.commands.library import Decisions, Trigger
from doubleae_trigger.events import OFFSETS, Variation, Words, apply_variations, habits_of
from doubleae_trigger.events.readers import as_array, load_words
from doubleae_trigger.events.simulation import SIGNALS
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.project.datasets import CHOICE, SECOND_DETECTOR, TEST, open_sample
from scripts.studies.random_selections import random_selection

MIXES, SELECTIONS, SHUFFLES = 20, 200, 12
SIGNAL_SHARE = 0.001
RUN_EVENTS = 500_000  # in a binned search
BINNED = {  # each in the default bins, and in these
    "lepton_pt": (23, 40, 60, 100, 200, 400, 5000),
    "met": (0, 30, 60, 100, 200, 400, 5000),
    "ht": (0, 50, 100, 200, 400, 800, 20_000),
}


def random_mix(variations: list[Variation], rng: np.random.Generator) -> list[Variation]:
    """Draw every variation at once, each at its size times a standard normal number. Most can go only one way."""
    mix = []
    for each in (each for each in variations if each.size > 0):
        factor = rng.normal()
        mix.append(replace(each, size=each.size * (factor if each.kind in ("scale", "mix", *OFFSETS) else abs(factor))))
    return mix


def significance(result: Estimated) -> float | None:
    return result["corrected"]["significance"] if result["corrected"] else None


def selected_significances(trigger: Trigger, run: Decisions, count: int, rng: np.random.Generator) -> list[float]:
    """Estimate `count` random selections of a run, and return the significance of each that gets one."""
    # Only the accepted events matter, and the estimate is quicker without the others.
    accepted = run.copy()
    accepted.update({name: values[run["accept"]] for name, values in run.items()})
    found = []
    for _ in range(count):
        try:
            found.append(significance(trigger.estimate(accepted, selection=random_selection(rng))))
        except dae.InputError as error:
            if "so there is no prediction" not in str(error):
                raise
    return [each for each in found if each is not None]


class Study:
    """Makes runs of the sample, with and without signal, and prints their estimates."""

    def __init__(self, project: str, split: str = TEST, selections: int = SELECTIONS) -> None:
        self.trigger = dae.load(project)
        self.design = load_trained(open_project(project)).design
        self.split = split
        self.selections = selections
        self.background = self.words("background", split)
        self.rng = np.random.default_rng(1)

    def words(self, process: str, split: str) -> Words:
        return load_words(open_sample(process, split, self.design.words))

    def run(self, *parts: Words) -> Decisions:
        words = self.rng.permutation(np.concatenate(parts))
        return self.trigger.decisions(as_array(words, self.design.words))

    def draw_varied_background(self, n_events: int | None = None) -> Words:
        """Return the background, or so many random events of it, as a random mix of the variations changes it."""
        form = self.design.words
        mix = random_mix(self.design.variations.for_layout(form), self.rng)
        words = self.rng.choice(self.background, n_events, replace=False) if n_events else self.background
        found = apply_variations(words, form, habits_of(words, None, form), mix)
        if found.factors is None:
            return found.words
        return found.words.compress(self.rng.random(len(found.words)) * found.factors.max() < found.factors, axis=0)

    def without_signal(self, label: str, words: Words) -> None:
        """Print the estimate of a run of background, and how many random selections of it reach 3 sigma."""
        run = self.run(words)
        result = self.trigger.estimate(run)
        described = bool(result["comparison"] and result["comparison"]["describes_the_run"])
        sizes = np.abs(selected_significances(self.trigger, run, self.selections * described, self.rng))
        print(
            f"{label}: {summary(result)}; of {len(sizes)} selections with a significance, "
            f"{np.count_nonzero(sizes >= 3)} reach 3 sigma, and the largest is {sizes.max(initial=0):.1f}",
            flush=True,
        )

    def with_signals(self) -> None:
        """Print the estimate with 0.1% of each signal, and with enough of it to add a third to the signal region."""
        in_region = self.trigger.estimate(self.run(self.background))["observed"]
        for name in SIGNALS:
            signal = self.words(name, self.split)
            few = signal[: round(SIGNAL_SHARE * len(self.background))]
            print(f"0.1% of {name}: {summary(self.trigger.estimate(self.run(self.background, few)))}")
            kept = np.mean(self.run(signal)["region"] == 3)
            many = np.resize(signal, (round(in_region / 3 / kept), *signal.shape[1:]))
            result = self.trigger.estimate(self.run(self.background, many))
            print(f"{len(many):,} of {name}, a third of the signal region: {summary(result)}", flush=True)

    def global_significances(self, run: Decisions) -> list[float | None]:
        """Search a run in the default and in fixed bins of each variable, and return each global significance."""
        searches = [(variable, each) for variable, edges in BINNED.items() for each in ((), edges)]
        return [
            self.trigger.estimate(run, variable=name, edges=edges)["global_significance"] for name, edges in searches
        ]

    def binned_searches(self, n_runs: int) -> None:
        """Print how often binned searches of varied runs cry wolf, and what they make of 150 W' in plain runs."""
        runs = (self.run(self.draw_varied_background(RUN_EVENTS)) for _ in range(n_runs))
        found = np.array([self.global_significances(run) for run in runs], float)
        print(f"{n_runs} varied runs, in default and in fixed bins of {', '.join(BINNED)}")
        print("  with a result:", np.isfinite(found).sum(axis=0), "\n  at 3 sigma:", (found >= 3).sum(axis=0))
        print("  at 2 sigma:", (found >= 2).sum(axis=0), "\n  largest:", np.nanmax(found, axis=0).round(1), flush=True)
        signal = self.words("wprime", self.split)
        for _ in range(5):
            run = self.run(
                *(self.rng.choice(*each, replace=False) for each in ((self.background, RUN_EVENTS), (signal, 150)))
            )
            print("150 W':", np.array(self.global_significances(run), float).round(1))
        print("second detector:", self.global_significances(self.run(self.words("background", SECOND_DETECTOR))))

    def print_spread_of_systematic(self) -> None:
        results = (self.trigger.estimate(self.run(self.background))["corrected"] for _ in range(SHUFFLES))
        sizes = [each["systematic"] for each in results if each]
        print(f"over {len(sizes)} shuffles, the systematic runs from {min(sizes):.1f} to {max(sizes):.1f}")


def summary(result: Estimated) -> str:
    """Describe a corrected estimate in one line."""
    found, comparison = result["corrected"], result["comparison"]
    assert found
    assert comparison
    differing = [each["name"] for each in comparison["variables"] if each["differs"]]
    sigmas = (
        f"differs in {', '.join(differing)}" if found["significance"] is None else f"{found['significance']:.1f} sigma"
    )
    return (
        f"{result['observed']} for {found['predicted']:.0f}, factor {found['transfer_factor']:.2f}, "
        f"systematic {found['systematic'] / found['predicted']:.1%}, {sigmas}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--split", choices=(TEST, CHOICE), default=TEST, help="validation2 is in the reference too")
    parser.add_argument("--mixes", type=int, default=MIXES)
    parser.add_argument("--selections", type=int, default=SELECTIONS)
    parser.add_argument("--binned", type=int, metavar="RUNS", help="instead search so many varied runs in bins")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    study = Study(given.project, given.split, given.selections)
    if given.binned:
        study.binned_searches(given.binned)
        return
    study.without_signal("unchanged", study.background)
    study.with_signals()
    study.print_spread_of_systematic()
    for index in range(given.mixes):
        study.without_signal(f"mix {index + 1}", study.draw_varied_background())
    if given.split == TEST:
        study.without_signal("second detector", study.words("background", SECOND_DETECTOR))


if __name__ == "__main__":
    main()

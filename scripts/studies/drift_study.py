"""Measures how often `monitor` flags steady runs, and planted drifts, in seeded pseudo-experiments.

python -m scripts.studies.drift_study
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from doubleae_trigger.abcd.monitoring import FALSE_ALARM, find_drift
from doubleae_trigger.base import Floats, Ints
from doubleae_trigger.review.reporting import aligned_lines

Planted = Callable[[Floats], Floats]  # a factor for each time, which runs from 0 to 1


@dataclass(frozen=True)
class Fill:
    """Models a run in which luminosity halves. The shares that pass fall with it, and the mix of categories moves."""

    selected: float  # events in the first section
    share: float = 0.032  # that pass each autoencoder, at first
    sections: int = 300
    categories: int = 8
    falling: bool = True
    wobble: float = 0.0  # of observed over predicted, from section to section
    closure: Planted = np.ones_like  # on the first category's signal region
    passing: Planted = np.ones_like  # on its share in each autoencoder

    def counts(self, rng: np.random.Generator) -> Ints:
        """Draw the counts of one run, shaped (sections, categories, regions)."""
        time, category = np.linspace(0, 1, self.sections), np.arange(self.categories)
        luminosity = (0.5 ** (time * self.falling))[:, None]
        selected = 0.7**category * luminosity ** (1 + category / 4)
        share = self.share * np.sqrt(luminosity) * np.ones(self.categories)
        share[:, 0] *= self.passing(time)
        odds = share / (1 - share)
        ratio = (1 + 0.1 * (category % 3)) * (1 + self.wobble * rng.uniform(-1, 1, odds.shape))  # none need close
        ratio[:, 0] *= self.closure(time)
        regions = np.stack([np.ones_like(odds), odds, odds, ratio * odds**2], axis=-1) * (1 - share[..., None]) ** 2
        return np.asarray(rng.poisson(self.selected * (selected / selected[0].sum())[..., None] * regions))


def count_flagged_runs(
    fill: Fill, experiments: int, tolerances: tuple[float, float] = (0.1, 0.5), seed: int = 1
) -> int:
    rng, numbers = np.random.default_rng(seed), np.arange(fill.sections)
    return sum(
        bool(find_drift(numbers, fill.counts(rng), *tolerances, FALSE_ALARM).changes) for _ in range(experiments)
    )


STEADY = {
    "0.1 events a section in the signal region": Fill(100),
    "5 a section": Fill(5000),
    "5,000 a section": Fill(5e6),
    "half of 40 events a section pass each autoencoder": Fill(40, 0.5),
    "a pass share of 0.3%, and 1 a section": Fill(1e5, 0.003),
}
_USUAL = Fill(1e5)  # 33 events in the first category's signal region, in the first section
PLANTED = {
    "10^8 a section, and 3% of harmless noise": Fill(1e11, wobble=0.03),
    "a step of x 1.3 half-way": replace(_USUAL, closure=lambda time: np.where(time > 0.5, 1.3, 1)),
    "a step of x 0.7 half-way": replace(_USUAL, closure=lambda time: np.where(time > 0.5, 0.7, 1)),
    "a slow drift to x 1.5": replace(_USUAL, closure=lambda time: 1 + 0.5 * time),
    "x 4 in one section": replace(_USUAL, closure=lambda time: 1 + 3.0 * (np.arange(len(time)) == 200)),
    "both pass shares x 1.5 half-way": replace(_USUAL, passing=lambda time: np.where(time > 0.5, 1.5, 1)),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--experiments", type=int, default=100, help="of each steady run, and half as many of the others"
    )
    n = parser.parse_args().experiments
    rows = [
        [
            name,
            f"{count_flagged_runs(fill, n)} of {n}",
            f"{count_flagged_runs(replace(fill, falling=False), n, (0, 0))} of {n}",
        ]
        for name, fill in STEADY.items()
    ]
    print(*aligned_lines(["steady", "flagged", "with constant luminosity and no tolerance"], rows), "", sep="\n")
    rows = [[name, f"{count_flagged_runs(fill, n // 2)} of {n // 2}"] for name, fill in PLANTED.items()]
    print(*aligned_lines(["planted", "flagged"], rows), sep="\n")

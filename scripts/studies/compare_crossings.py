"""Prints real crossings beside our simulation, as a Markdown table.

python -m scripts.studies.compare_crossings FILE --pileup 35 [--signal ttbar]
"""

import argparse

import numpy as np

from doubleae_trigger.events import GLOBAL_TRIGGER, Words
from doubleae_trigger.events.readers import ReadOptions, load_words, open_events
from doubleae_trigger.events.simulation import Mixture
from doubleae_trigger.project.datasets._stream import crossings

CROSSINGS = 200_000
FORWARD_ETA = 1.5


def summary(words: Words, kind: str) -> list[str]:
    """Give one collection's mean number of objects, its quantiles of pT and its forward share."""
    (collection,) = (c for c in GLOBAL_TRIGGER.layout if c.name == kind)
    pt, eta, _ = np.moveaxis(collection.kinematics(words[:, collection.slots]), -1, 0)
    filled = pt > 0
    spectrum = ", ".join(f"{value:g}" for value in np.quantile(pt[filled], [0.5, 0.9, 0.99], method="nearest"))
    return [f"{filled.sum(axis=1).mean():.2f}", spectrum, f"{np.mean(np.abs(eta[filled]) > FORWARD_ETA):.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--pileup", type=float, required=True)
    parser.add_argument("--signal", default="")
    given = parser.parse_args()
    mixture = Mixture("validation", (given.pileup, given.pileup), 1, given.signal and f"signal_{given.signal}")
    real = load_words(open_events(given.file, ReadOptions(), GLOBAL_TRIGGER))
    ours = load_words([crossings(mixture, CROSSINGS, GLOBAL_TRIGGER)])
    print(f"| | In a crossing | ours | pT at 50, 90, 99% [GeV] | ours | Beyond an eta of {FORWARD_ETA} | ours |")
    print("|---" * 7 + "|")
    for kind in GLOBAL_TRIGGER.object_kinds:
        cells = (cell for pair in zip(summary(real, kind), summary(ours, kind), strict=True) for cell in pair)
        print("|", " | ".join([kind, *cells]), "|")


if __name__ == "__main__":
    main()

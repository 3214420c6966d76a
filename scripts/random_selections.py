"""Does the estimate cry wolf? `python -m scripts.random_selections PROJECT SCORES.h5 [COUNT [SEED]]`

The scores must be of background alone, from `doubleae score --kinematics`.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import doubleae_trigger as dae
from doubleae_trigger.schemas._estimate import Estimated

# Each variable's chance to be cut on, the range of its cuts, and whether they are spread evenly in the log.
_VARIABLES = {
    "met": (0.19, 10, 150, True),
    "ht": (0.19, 20, 500, True),
    "lepton_pt": (0.19, 25, 150, True),
    "abs(lepton_eta)": (0.13, 0.3, 2.2, False),
    "lepton_eta": (0.05, -1.5, 1.5, False),
    "n_jets": (0.12, 0, 5, False),
    "n_leptons": (0.08, 1.5, 1.5, False),
    "n_muons": (0.05, 0.5, 0.5, False),
}


def random_selection(rng: np.random.Generator) -> str:
    cuts, chances = [], [rule[0] for rule in _VARIABLES.values()]
    for name in rng.choice(list(_VARIABLES), rng.integers(1, 4), replace=False, p=chances):
        _, low, high, in_log = _VARIABLES[name]
        value = low * (high / low) ** rng.random() if in_log else rng.uniform(low, high)
        cuts.append(f"{name} {'>' if rng.random() < 0.6 else '<'} {value:.2f}")
    return " and ".join(cuts)


def random_estimates(project: Path, scores: Path, count: int, seed: int) -> list[Estimated | None]:
    """None where a selection empties a control region."""
    rng, results = np.random.default_rng(seed), list[Estimated | None]()
    for _ in range(count):
        try:
            results.append(dae.estimate(project, scores, selection=random_selection(rng)))
        except dae.InputError as error:
            if "so there is no prediction" not in str(error):
                raise
            results.append(None)
    return results


def main(project: str, scores: str, count: str = "200", seed: str = "0") -> None:
    logging.disable(logging.WARNING)
    results = list(filter(None, random_estimates(Path(project), Path(scores), int(count), int(seed))))
    given = [r for r in results if r["significance_with_systematic"] is not None]
    large = [r["significance_with_systematic"] is not None for r in results if r["predicted"] >= 20]
    print(f"{len(results)} of {count} selections have a prediction, and {len(given)} a significance")
    print(f"of the {len(large)} with 20 or more predicted events, {sum(large)} have one")
    print(f"the median systematic is {np.median([(r['systematic'] or 0) / r['predicted'] for r in given]):.0%}")
    for label, values in (
        ("with", np.abs([r["significance_with_systematic"] or 0 for r in given])),
        ("without", np.abs([r["significance_with_uncertainty"] for r in given])),
    ):
        print(
            f"{label} it, {sum(values >= 3)} reach 3 sigma in either direction, and the largest is {values.max():.1f}"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])

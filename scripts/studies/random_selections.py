"""Draws at random the cuts that an analyst might make."""

import numpy as np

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
    """Draw a selection of one to three cuts, as `estimate` takes it."""
    cuts, chances = [], [rule[0] for rule in _VARIABLES.values()]
    for name in rng.choice(list(_VARIABLES), rng.integers(1, 4), replace=False, p=chances):
        _, low, high, in_log = _VARIABLES[name]
        value = low * (high / low) ** rng.random() if in_log else rng.uniform(low, high)
        cuts.append(f"{name} {'>' if rng.random() < 0.6 else '<'} {value:.2f}")
    return " and ".join(cuts)

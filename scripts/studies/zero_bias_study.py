"""Reviews a project's trigger on more simulated crossings than `evaluate` can hold. They are never stored.

python -m scripts.studies.zero_bias_study PROJECT --pileup 60 --crossings 100000000
"""

import argparse
import math
import resource
from itertools import chain
from pathlib import Path

import numpy as np

from doubleae_trigger.abcd import Tails, closure, core_losses
from doubleae_trigger.base import FORMAT, keep_freed_memory, write_json
from doubleae_trigger.base.schemas import SAMPLE_LABEL, TriggerReview
from doubleae_trigger.events.readers import PILEUP, load_words
from doubleae_trigger.events.simulation import OVERLAID_SIGNALS, USUAL_PILEUP, Mixture
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets._stream import SIGNAL_CROSSINGS, crossings, read_ahead
from doubleae_trigger.review.reporting import aligned_lines, review_notes, review_tables
from doubleae_trigger.studies import EventBatch
from doubleae_trigger.studies._trigger_review import trigger_review
from scripts.studies.twin_study import share_that_stays, with_met_offset


def study(trained: Trained, n_crossings: int, pileup: float, pool: str, seed: int) -> TriggerReview:
    """Draw that many crossings from a pool, with every signal, and return the trigger review of them."""
    form = trained.core.form
    signals = {
        name: EventBatch(
            load_words([crossings(Mixture(pool, (pileup, pileup), seed, f"signal_{name}"), SIGNAL_CROSSINGS, form)])
        )
        for name in OVERLAID_SIGNALS
    }
    stream = read_ahead(crossings(Mixture(pool, (pileup, pileup), seed), n_crossings, form))
    batches = (EventBatch(batch.words, batch.identifiers[PILEUP]) for batch in stream)
    return trigger_review(trained.core, trained.registers, trained.design, batches, signals)


def print_directions(trained: Trained, n_crossings: int, pileup: float, pool: str, seed: int) -> None:
    """Print how many crossings keep their region when turned, and what an offset of MET does to closure."""
    core = trained.core
    words = load_words([crossings(Mixture(pool, (pileup, pileup), seed), n_crossings, core.form)])
    angles = np.arange(4) * math.tau / 4
    samples = chain([words], (with_met_offset(words, core.form, angle) for angle in angles))
    unchanged, *shifted = (Tails(core_losses(core, [trained.preselection(each)])) for each in samples)
    for efficiency in (1e-3, 1e-4):
        thresholds = unchanged.diagonal(efficiency)
        plain, *moved = (closure(each.regions(thresholds)) for each in (unchanged, *shifted))
        ratios = [round(each.ratio / plain.ratio, 3) for each in moved if each and plain]
        print(f"At {efficiency:g}, closure with an offset of MET over that without: {ratios}")
    staying = share_that_stays(core, trained.registers.with_thresholds(unchanged.diagonal(1e-3)), words[:1_000_000])
    print(f"At 0.001, the shares that stay in regions 1 to 3 when turned: {staying}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--crossings", type=int, default=100_000_000)
    parser.add_argument("--pileup", type=float, default=USUAL_PILEUP)
    parser.add_argument("--pool", default="test", help="a shipped one, or one from scripts.makers.make_pools")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", type=Path, help="also write the review to this file")
    parser.add_argument("--directions", action="store_true", help="instead turn them, and offset MET, in memory")
    given = parser.parse_args()
    keep_freed_memory()
    trained = load_trained(open_project(given.project))
    if given.directions:
        print_directions(trained, given.crossings, given.pileup, given.pool, given.seed)
        return
    review = study(trained, given.crossings, given.pileup, given.pool, given.seed)
    print(f"Pile-up {given.pileup:g}, the {given.pool} pool of {SAMPLE_LABEL}", *review_notes(review), sep="\n")
    for table in review_tables(review):
        print("", table.title, *aligned_lines(table.header, table.rows), sep="\n")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MiB")
    if given.json:
        write_json(given.json, {"format": FORMAT, **review})


if __name__ == "__main__":
    main()

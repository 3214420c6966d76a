"""Reviews a project's trigger on more simulated crossings than `evaluate` can hold. They are never stored.

python -m scripts.studies.zero_bias_study PROJECT --pileup 60 --crossings 100000000
"""

import argparse
import resource
from pathlib import Path

from doubleae_trigger.base import FORMAT, keep_freed_memory, write_json
from doubleae_trigger.base.schemas import TriggerReview
from doubleae_trigger.events.readers import PILEUP, load_words
from doubleae_trigger.events.simulation import OVERLAID_SIGNALS, USUAL_PILEUP, Mixture
from doubleae_trigger.project import Trained, load_trained, open_project
from doubleae_trigger.project.datasets import SAMPLE_LABEL
from doubleae_trigger.project.datasets._stream import SIGNAL_CROSSINGS, crossings, read_ahead
from doubleae_trigger.review.reporting import aligned_lines, review_notes, review_tables
from doubleae_trigger.studies import EventBatch
from doubleae_trigger.studies._trigger_review import trigger_review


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("project")
    parser.add_argument("--crossings", type=int, default=100_000_000)
    parser.add_argument("--pileup", type=float, default=USUAL_PILEUP)
    parser.add_argument("--pool", default="test", help="a shipped one, or one from scripts.makers.make_pools")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--json", type=Path, help="also write the review to this file")
    given = parser.parse_args()
    keep_freed_memory()
    review = study(load_trained(open_project(given.project)), given.crossings, given.pileup, given.pool, given.seed)
    print(f"Pile-up {given.pileup:g}, the {given.pool} pool of {SAMPLE_LABEL}", *review_notes(review), sep="\n")
    for table in review_tables(review):
        print("", table.title, *aligned_lines(table.header, table.rows), sep="\n")
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:,.0f} MiB")
    if given.json:
        write_json(given.json, {"format": FORMAT, **review})


if __name__ == "__main__":
    main()

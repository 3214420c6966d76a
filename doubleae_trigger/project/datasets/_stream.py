"""The zero-bias simulation as a project's sample: crossings that are made as they are read, and never stored."""

from collections.abc import Iterator
from functools import partial

from doubleae_trigger.base import ordered_map, progress_bar, spans
from doubleae_trigger.events import WordFormat, Words
from doubleae_trigger.events.readers import BATCH_EVENTS, Batch, EventFile, ReadOptions
from doubleae_trigger.events.simulation import SHIPPED_SEED, USUAL_PILEUP, Crossings, Mixture
from doubleae_trigger.project import Project
from doubleae_trigger.studies import SIGNAL_FRACTION
from doubleae_trigger.training import Shards

PILEUP_RANGE = (35.0, 75.0)  # about that of a fill
# Tails are trained beyond both ends of that. Near an end, many towers mean a hard collision more than they mean
# pile-up, and closure learned there would change with the pile-up.
_TAILS_PILEUP_RANGE = (30.0, 100.0)
# Each split's pool and crossings.
DRAWN_SPLITS = {
    "train": ("train", 1_500_000),
    "validation": ("validation", 100_000),
    "validation2": ("validation", 2_000_000),
    "calibration": ("validation", 30_000_000),
    "test": ("test", 12_000_000),
}
SIGNAL_CROSSINGS = 3000


def crossings(mixture: Mixture, n_events: int, form: WordFormat) -> EventFile:
    return EventFile(Crossings.of(mixture, n_events, form), ReadOptions(), form)


def simulated_split(process: str, split: str, form: WordFormat) -> EventFile:
    pool, n_events = DRAWN_SPLITS[split]
    seed = SHIPPED_SEED + list(DRAWN_SPLITS).index(split)
    if process == "background":
        return crossings(Mixture(pool, PILEUP_RANGE, seed), n_events, form)
    return crossings(Mixture(pool, (USUAL_PILEUP, USUAL_PILEUP), seed, f"signal_{process}"), SIGNAL_CROSSINGS, form)


def training_stream(project: Project, hidden: Words | None, index: int) -> Shards:
    """New crossings for each round of feedback, with the study's share of any `hidden` signal."""
    mixture = Mixture("train", _TAILS_PILEUP_RANGE, SHIPPED_SEED + len(DRAWN_SPLITS) + index)
    design = project.design
    file = crossings(mixture, design.training.stream_events, design.words)

    def selected(start: int, stop: int) -> Iterator[Words]:
        yield from (project.preselection(batch.words) for batch in file.batches(start, stop))
        if hidden is not None:
            yield hidden.take(range(int(SIGNAL_FRACTION * start), int(SIGNAL_FRACTION * stop)), axis=0, mode="wrap")

    return {partial(selected, start, stop): stop - start for start, stop in file.shards()}


def read_ahead(file: EventFile) -> Iterator[Batch]:
    """Its batches. Crossings are drawn on all cores."""
    if not isinstance(file.source, Crossings):
        yield from file.batches()
        return
    pieces = spans(0, file.source.n_events, 4 * BATCH_EVENTS)
    with progress_bar("drawing crossings", file.source.n_events) as bar:
        for batches in ordered_map(lambda span: list(file.batches(*span)), pieces):
            yield from batches
            bar.update(sum(len(batch.words) for batch in batches))

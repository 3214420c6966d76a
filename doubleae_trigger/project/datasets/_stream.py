"""Makes the zero-bias simulation a project's sample. Its crossings are drawn as they are read, and never stored."""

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
# The pool that each split draws its collisions from, and its number of crossings.
DRAWN_SPLITS = {
    "train": ("train", 1_500_000),
    "validation": ("validation", 100_000),
    "validation2": ("validation", 2_000_000),
    "calibration": ("validation", 30_000_000),
    "test": ("test", 12_000_000),
}
SIGNAL_CROSSINGS = 3000


def crossings(mixture: Mixture, n_events: int, form: WordFormat) -> EventFile:
    """Return an events file that draws `n_events` crossings of the mixture as it is read."""
    return EventFile(Crossings.of(mixture, n_events, form), ReadOptions(), form)


def simulated_split(process: str, split: str, form: WordFormat) -> EventFile:
    """Return the zero-bias crossings of one split with its fixed seed, as background or with a signal in each."""
    pool, n_events = DRAWN_SPLITS[split]
    seed = SHIPPED_SEED + list(DRAWN_SPLITS).index(split)
    if process == "background":
        return crossings(Mixture(pool, PILEUP_RANGE, seed), n_events, form)
    return crossings(Mixture(pool, (USUAL_PILEUP, USUAL_PILEUP), seed, f"signal_{process}"), SIGNAL_CROSSINGS, form)


def training_stream(project: Project, hidden: Words | None, index: int) -> Shards:
    """Return new preselected crossings for round `index` of feeding tails back, in shards that workers can draw.

    The study's share of any `hidden` signal is added to them.
    """
    mixture = Mixture("train", _TAILS_PILEUP_RANGE, SHIPPED_SEED + len(DRAWN_SPLITS) + index)
    design = project.design
    file = crossings(mixture, design.training.stream_events, design.words)

    def selected_words(start: int, stop: int) -> Iterator[Words]:
        """Yield the preselected words of a range of crossings, and then its share of the hidden signal."""
        yield from (project.preselection(batch.words) for batch in file.batches(start, stop))
        if hidden is not None:
            yield hidden.take(range(int(SIGNAL_FRACTION * start), int(SIGNAL_FRACTION * stop)), axis=0, mode="wrap")

    return {partial(selected_words, start, stop): stop - start for start, stop in file.shards()}


def read_ahead(file: EventFile) -> Iterator[Batch]:
    """Yield a file's batches in order. Simulated crossings are drawn ahead on all cores."""
    if not isinstance(file.source, Crossings):
        yield from file.batches()
        return
    pieces = spans(0, file.source.n_events, 4 * BATCH_EVENTS)
    with progress_bar("drawing crossings", file.source.n_events) as bar:
        for batches in ordered_map(lambda span: list(file.batches(*span)), pieces):
            yield from batches
            bar.update(sum(len(batch.words) for batch in batches))

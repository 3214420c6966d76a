"""Implements `doubleae inspect`, which shows what events files hold."""

from contextlib import suppress

import numpy as np

from doubleae_trigger.base import FORMAT, InputError, Ints, PathLike, Paths, progress_bar, shipped_path
from doubleae_trigger.base.schemas import CollectionSummary, FileSummary, Inspected
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.project import Project, load_trained, open_project
from doubleae_trigger.project.datasets import too_few_events


def _inspect_file(file: EventFile, project: Project, trained_range: Ints | None) -> FileSummary:
    """Read a whole file, and count its selected events and each collection's kept, dropped and saturated objects.

    `trained_range` holds the least and the largest words that training saw. Events beyond them are counted too.
    """
    form = project.design.words
    least, most = project.design.words.limits
    low = np.full_like(least, np.iinfo(np.int16).max)
    high = np.full_like(least, np.iinfo(np.int16).min)
    objects, saturated = np.zeros((2, form.n_slots), int)
    selected = 0
    can_saturate = most > 1  # A flag has no limits, phi wraps, and a whole number beyond its word is refused.
    for collection in form.layout:
        exact = [2, *(field for field, word in enumerate(collection.further, start=3) if not word.lsb)]
        can_saturate[collection.slots, exact] = False
    outside = 0
    offered = dict.fromkeys((collection.name for collection in form.layout), 0)
    identifiers: set[str] = set()
    with progress_bar(file.source.path.name, file.source.n_events) as bar:
        for batch in file.batches():
            words = batch.words
            filled = words[..., 0] > 0
            low = np.minimum(low, words.min(axis=0, where=filled[..., None], initial=np.iinfo(np.int16).max))
            high = np.maximum(high, words.max(axis=0, where=filled[..., None], initial=np.iinfo(np.int16).min))
            objects += filled.sum(axis=0)
            at_a_limit = (words == most) | ((words == least) & (least < 0))
            saturated += (at_a_limit & can_saturate).any(axis=2).sum(axis=0)
            selected += int(np.count_nonzero(project.preselection.selects(words)))
            for kind in offered:
                offered[kind] += int(np.count_nonzero(batch.raw.has_objects(kind)))
            if trained_range is not None:
                outside += int(((words < trained_range[0]) | (words > trained_range[1])).any(axis=(1, 2)).sum())
            identifiers |= set(batch.identifiers)
            bar.update(len(words))
    collections: dict[str, CollectionSummary] = {}
    for collection in form.layout:
        slots = collection.slots
        ends = collection.kinematics(np.stack([low[slots].min(axis=0), high[slots].max(axis=0)])).T
        ranges = (
            dict(zip(collection.field_names, ends.round(4).tolist(), strict=False)) if objects[slots].any() else None
        )
        collections[collection.name] = {
            "objects": int(objects[slots].sum()),
            "dropped": offered[collection.name] - int(objects[slots].sum()),
            "saturated": int(saturated[slots].sum()),
            "ranges": ranges,
        }
    return {
        "path": str(file.source.location),
        "kind": file.source.description,
        "events": file.source.n_events,
        "selected": selected,
        "outside_training_range": None if trained_range is None else outside,
        "objects_dropped": sum(summary["dropped"] for summary in collections.values()),
        "not_in_layout": [kind for kind in file.source.kinds or () if not form.find(kind)],
        "warnings": list(file.source.notes),
        "identifiers": sorted(identifiers),
        "collections": collections,
    }


def inspect(files: Paths, *, project: PathLike | None = None) -> Inspected:
    """Summarise what each events file holds, as a project would read it.

    Args:
        files: The events files, as paths or URLs.
        project: The project whose layout and preselection apply, which need not be trained. By default it is the
            `reference` preset.

    Returns:
        A dictionary with an entry in `files` for each file: its `kind`, its number of `events`, how many are
        `selected`, how many lie `outside_training_range`, its `warnings`, and the objects and ranges of its
        `collections`. `too_few_to_train` says why all the files together are too small to train on, or is None.

    Raises:
        InputError: A file is missing, or cannot be read as events.

    Example:
        >>> summary = dae.inspect("events.npy", project="my_trigger")["files"][0]
        >>> print(f"selected: {summary['selected']} of {summary['events']} events")
        selected: ... of ... events
    """
    opened = open_project(project or shipped_path("hls_projects") / "reference")
    trained_range = None
    with suppress(InputError):  # The design is enough. A core and registers that fit it only add to the result.
        trained_range = np.reshape(opened.load_core()[1].word_range, (2, -1, opened.design.words.n_fields))
        opened = load_trained(opened)
    summaries = [_inspect_file(file, opened, trained_range) for file in opened.open_events(files)]
    too_few = too_few_events(sum(summary["selected"] for summary in summaries), opened.design)
    return {"format": FORMAT, "files": summaries, "too_few_to_train": too_few or None}

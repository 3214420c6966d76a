"""`doubleae inspect`."""

from contextlib import suppress

import numpy as np

from doubleae_trigger.base import FORMAT, InputError, Ints, PathLike, Paths, progress_bar, shipped
from doubleae_trigger.base.schemas import CollectionSummary, FileSummary, Inspected
from doubleae_trigger.events import FIELDS
from doubleae_trigger.events.readers import EventFile
from doubleae_trigger.project import CORE, Project, load_trained, open_project
from doubleae_trigger.project.datasets import too_few_events


def _inspect_file(file: EventFile, project: Project, trained_range: Ints | None) -> FileSummary:
    form = project.design.words
    least, most = project.design.words.limits
    low = np.full_like(least, np.iinfo(np.int16).max)
    high = np.full_like(least, np.iinfo(np.int16).min)
    objects, saturated = np.zeros((2, form.n_slots), int)
    selected = outside = 0
    offered = dict.fromkeys((collection.name for collection in form.layout), 0)
    identifiers: set[str] = set()
    with progress_bar(file.source.path.name, file.source.n_events) as bar:
        for batch in file.batches():
            words = batch.words
            filled = words[..., 0] > 0
            low = np.minimum(low, words.min(axis=0, where=filled[..., None], initial=np.iinfo(np.int16).max))
            high = np.maximum(high, words.max(axis=0, where=filled[..., None], initial=np.iinfo(np.int16).min))
            objects += filled.sum(axis=0)
            at_limit = (words[..., :2] == most[:, :2]) | (words[..., :2] == least[:, :2]) & (least[:, :2] < 0)
            saturated += (at_limit & (most[:, :2] > 1)).any(axis=2).sum(axis=0)
            selected += int(np.count_nonzero(project.preselection.of(words)))
            offered = {kind: n + int(np.count_nonzero(batch.raw.filled(kind))) for kind, n in offered.items()}
            if trained_range is not None:
                outside += int(((words < trained_range[0]) | (words > trained_range[1])).any(axis=(1, 2)).sum())
            identifiers |= set(batch.identifiers)
            bar.update(len(words))
    collections: dict[str, CollectionSummary] = {}
    for collection in form.layout:
        slots = collection.slots
        ends = collection.kinematics(np.stack([low[slots].min(axis=0), high[slots].max(axis=0)])).T
        ranges = dict(zip(FIELDS, ends.round(4).tolist(), strict=True)) if objects[slots].any() else None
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
    """What each file holds, as `project` (by default the reference) reads it."""
    opened = open_project(project or shipped("hls_projects") / "reference")
    trained_range = None
    if opened.stored(CORE).exists():
        trained_range = np.array(opened.load_core()[1].word_range).reshape(2, -1, len(FIELDS))
        with suppress(InputError):  # registers that do not fit are no reason not to look at a file
            opened = load_trained(opened)
    summaries = [_inspect_file(file, opened, trained_range) for file in opened.open_events(files)]
    too_few = too_few_events(sum(summary["selected"] for summary in summaries), opened.design)
    return {"format": FORMAT, "files": summaries, "too_few_to_train": too_few or None}

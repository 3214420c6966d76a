"""Formats the result of `inspect` for a terminal."""

from collections.abc import Iterator

from doubleae_trigger.base.schemas import Inspected

_MOST_DESCRIBED_FILES = 2


def inspect_lines(result: Inspected, details: bool) -> Iterator[str]:
    """Yield what each file holds, and whether that is enough to train on.

    With more than two files, each gets only its counts of events unless `details` is set.
    """
    for file in result["files"]:
        yield f"{file['path']}: {file['kind']}"
        yield f"  {file['events']:,} events, of which {file['selected']:,} pass the preselection"
        if len(result["files"]) > _MOST_DESCRIBED_FILES and not details:
            continue
        if file["outside_training_range"] is not None:
            yield f"  {file['outside_training_range']:,} events have a word outside the range that training saw"
        yield f"  {file['objects_dropped']:,} objects found no slot, or round to a pT of 0"
        if file["not_in_layout"]:
            yield f"  not read, since the layout lacks them: {', '.join(file['not_in_layout'])}"
        yield f"  identifiers: {', '.join(file['identifiers']) or 'none'}"
        for name, found in file["collections"].items():
            ranges = ", ".join(f"{field} {low:g} to {high:g}" for field, (low, high) in (found["ranges"] or {}).items())
            counts = f"{found['objects']:>12,} objects, {found['dropped']:,} dropped"
            yield f"  {name:<9}{counts}, {found['saturated']:,} at a word's limit; {ranges or 'none'}"
    yield ""
    if n_with_warnings := sum(bool(file["warnings"]) for file in result["files"]):
        yield f"Read the warnings above, on {n_with_warnings} of the {len(result['files'])} files."
    yield f"{result['too_few_to_train'] or 'These are enough events to train a trigger'}."
    lead = "Next, for a trial" if result["too_few_to_train"] else "Next"
    yield f"{lead}: doubleae train PROJECT --background FILE..."

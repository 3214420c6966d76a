"""The result of `inspect` for a terminal."""

from collections.abc import Iterator

from doubleae_trigger.base.schemas import Inspected

_MOST_DESCRIBED = 2  # files


def inspect_lines(result: Inspected, details: bool) -> Iterator[str]:
    for file in result["files"]:
        yield f"{file['path']}: {file['kind']}"
        yield f"  {file['events']:,} events, of which {file['selected']:,} pass the preselection"
        if len(result["files"]) > _MOST_DESCRIBED and not details:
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
    if doubted := sum(bool(file["warnings"]) for file in result["files"]):
        yield f"Read the warnings above, on {doubted} of the {len(result['files'])} files."
    yield f"{result['too_few_to_train'] or 'These are enough events to train a trigger'}."
    yield f"Next{', for a trial' * bool(result['too_few_to_train'])}: doubleae train PROJECT --background FILE..."

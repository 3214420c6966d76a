"""Formats the result of `estimate` for a terminal: one prediction and one significance, the ones to quote."""

from collections.abc import Iterator

from doubleae_trigger.base.schemas import Estimated, Quoted
from doubleae_trigger.review.reporting import aligned_lines

_DESCRIBES = {True: "describes the run", False: "does not describe the run", None: "has too few events to tell"}


def _number_or_none(value: float | None, digits: int = 1) -> str:
    """Format a number with `digits` decimals, or None as "none"."""
    return "none" if value is None else f"{value:z.{digits}f}"


def _category_table(result: Estimated) -> Iterator[str]:
    """Tabulate each category's thresholds, its observed events, its plain prediction and any transfer factor."""
    rows = []
    for each, *pair in zip(result["categories"], result["thresholds"][::2], result["thresholds"][1::2], strict=True):
        predicted = f"{each['predicted']:.1f} +- {each['uncertainty']:.1f}"
        factor = _number_or_none(each["transfer_factor"], 2)
        rows.append([each["name"], "{} and {}".format(*pair), str(each["observed"]), predicted, factor])
    yield from (*aligned_lines(["category", "thresholds", "observed", "N1 N2 / N0", "transfer factor"], rows), "")


def _bin_table(result: Estimated) -> Iterator[str]:
    """Tabulate the observed and the predicted events and the local significance in each bin."""
    header = [result["variable"] or "", "observed", "predicted", "statistical", "systematic", "local significance", ""]
    rows = []
    for each in result["bins"]:
        quoted = each["quoted"]
        row = [f"{each['low']:g} to {each['high']:g}", str(each["observed"])]
        row += map(_number_or_none, (quoted["predicted"], quoted["uncertainty"], quoted["systematic"]))
        rows.append([*row, _number_or_none(quoted["significance"], 2), "simulated" * each["rests_on_simulation"]])
    yield from (*aligned_lines(header, rows), "")


def _run_lines(result: Estimated) -> Iterator[str]:
    """Say how many runs there are, which working points took them, and what is known of their counts."""
    names = dict.fromkeys(name or "none" for name in result["working_points"])
    yield f"runs           {result['runs']}, of which {result['runs_with_counters']} with region counters"
    if result["sections"]:
        yield f"               latched in {result['sections']:,} sections, with {result['missing_sections']:,} missing"
    if assumed := result["runs_with_assumed_registers"]:
        yield f"               {assumed} taken to have run under the project's registers"
    if dead := [1 - live for live in result["live_fractions"] if live is not None and live < 1]:
        yield f"               {len(dead)} corrected for dead time, of up to {max(dead):.1%}"
    yield f"working point  {', '.join(names)}"
    if comparison := result["comparison"]:
        role = "reference" if comparison["is_reference"] else "compared with"
        yield f"{role:<14} {comparison['events']}, which {_DESCRIBES[comparison['describes_the_run']]}"


def _prediction_text(quoted: Quoted) -> str:
    """Format a prediction with its two uncertainties."""
    systematic = ", and no systematic could be measured"
    if quoted["systematic"] is not None:
        systematic = f" +- {quoted['systematic']:.1f} systematic"
    return f"{_number_or_none(quoted['predicted'])} +- {_number_or_none(quoted['uncertainty'])} statistical{systematic}"


def _significance_text(result: Estimated) -> str:
    """Give the one significance: that of a given signal, or else the global one of the bins, or else the total's."""
    is_global = bool(result["bins"]) and not result["is_of_a_signal"]
    sigmas = result["global_significance"] if is_global else result["quoted"]["significance"]
    if sigmas is None:
        return "none; the caveats say why" if result["caveats"] else "none, since no bin has enough events"
    if is_global:
        return f"{sigmas:z.2f} sigma, of the most significant bin, allowing for the number of bins"
    return f"{sigmas:z.2f} sigma" + (", of your signal in all bins together" if result["bins"] else "")


def estimate_lines(result: Estimated, details: bool) -> Iterator[str]:
    """Yield the lines of `estimate`. `details` adds the categories, and the parts of the systematic."""
    if details:
        yield from _category_table(result)
    if result["bins"]:
        yield from _bin_table(result)
    yield from _run_lines(result)
    yield from (f"caveat         {caveat}" for caveat in result["caveats"])
    yield from ("", f"observed       {result['observed']}", f"predicted      {_prediction_text(result['quoted'])}")
    if details and (corrected := result["corrected"]):
        parts = (f"{events:.1f} from {name}" for name, events in corrected["systematic_parts"].items() if events)
        yield f"               {', '.join(parts)}"
    yield f"significance   {_significance_text(result)}"

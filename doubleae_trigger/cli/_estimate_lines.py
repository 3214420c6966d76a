"""Formats the result of `estimate` for a terminal."""

import math
from collections.abc import Iterator

from doubleae_trigger.base.schemas import Corrected, Estimated
from doubleae_trigger.review.reporting import aligned_lines


def _number_or_none(value: float | None, digits: int = 1) -> str:
    """Format a number with `digits` decimals, or None as "none"."""
    return "none" if value is None else f"{value:.{digits}f}"


def _category_table(result: Estimated) -> Iterator[str]:
    """Tabulate each category's thresholds, its observed and predicted events, and any transfer factor."""
    rows = []
    for each, *pair in zip(result["categories"], result["thresholds"][::2], result["thresholds"][1::2], strict=True):
        predicted = f"{each['predicted']:.1f} +- {each['uncertainty']:.1f}"
        row = [each["name"], "{} and {}".format(*pair), str(each["observed"]), predicted]
        if result["corrected"]:
            row.append(_number_or_none(each["transfer_factor"], 2))
        rows.append(row)
    header = ["category", "thresholds", "observed", "predicted"]
    if result["corrected"]:
        header.append("transfer factor")
    yield from (*aligned_lines(header, rows), "")


def _bin_table(result: Estimated) -> Iterator[str]:
    """Tabulate the observed and predicted events and the significance in each bin, with any corrected ones beside."""
    header = [result["variable"] or "", "observed", "predicted", "statistical", "systematic", "local significance"]
    is_corrected = any(each["corrected"] for each in result["bins"])
    rows = []
    for each in result["bins"]:
        row = [f"{each['low']:g} to {each['high']:g}", str(each["observed"])]
        row += map(_number_or_none, (each["predicted"], each["uncertainty"], each["systematic"]))
        row.append(_number_or_none(each["significance_with_systematic"], 2))
        if corrected := each["corrected"]:
            row += map(_number_or_none, (corrected["predicted"], corrected["uncertainty"], corrected["systematic"]))
            row.append(_number_or_none(corrected["significance"], 2))
        elif is_corrected:
            row += ["none"] * 4
        rows.append(row)
    if is_corrected:
        header += ["| corrected", *header[3:]]
    yield from (*aligned_lines(header, rows), "")


def _corrected_lines(corrected: Corrected) -> Iterator[str]:
    """Yield the corrected prediction with its uncertainties, and then the parts of its systematic."""
    yield (
        f"corrected     {corrected['predicted']:.1f} +- {corrected['uncertainty']:.1f} statistical, "
        f"systematic +- {corrected['systematic']:.1f}, by a transfer factor of {corrected['transfer_factor']:.3f}"
    )
    parts = (f"{events:.1f} from {name}" for name, events in corrected["systematic_parts"].items() if events)
    yield f"              {', '.join(parts)}"


def _significance_lines(result: Estimated) -> Iterator[str]:
    """Yield the significance of the corrected and of the plain prediction, or the reason why there is none."""
    plain = result["significance_with_systematic"]
    corrected = result["corrected"]
    if corrected and corrected["significance"] is not None:
        yield f"significance  {corrected['significance']:.2f} with the systematic, of the corrected prediction"
        plain_text = _number_or_none(plain, 2)
        yield f"              {plain_text} of the plain one, which takes the whole correction for a systematic"
    elif plain is None:
        yield f"significance  none: {result['no_significance_because']}"
    else:
        yield f"significance  {plain:.2f} with the systematic"
        deficit = ", which is 0 for a deficit" if result["observed"] < result["predicted"] else ""
        yield (
            f"              without it {result['significance_with_uncertainty']:.2f}, "
            f"and {result['significance']:.2f} by the paper's (N - B)/sqrt(N){deficit}"
        )


def _caveat_lines(result: Estimated) -> Iterator[str]:
    """Yield a line for each caveat, except one that the line on the significance has already given."""
    given = result["no_significance_because"] if result["significance_with_systematic"] is None else None
    for caveat in result["caveats"]:
        if not (given and given in caveat):
            yield f"caveat        {caveat}"


def _conclusion(result: Estimated) -> str:
    """Sum up the estimate in a line: observed, predicted and significance, from the corrected prediction if any."""
    corrected = result["corrected"]
    significance = corrected["significance"] if corrected else result["significance_with_systematic"]
    counted = f"Observed {result['observed']:,} for a prediction of {(corrected or result)['predicted']:,.1f}"
    if significance is None:
        return f"{counted}. No significance can be given; the lines above say why."
    doubts = " Read the caveats above before you trust that." if result["caveats"] else ""
    return f"{counted}: {significance:z.1f} sigma with the systematic.{doubts}"


def estimate_lines(result: Estimated, details: bool) -> Iterator[str]:
    """Yield all the lines of `estimate`: its tables, counts, prediction, significance, caveats and conclusion."""
    if len(result["categories"]) > 1 and (details or not result["variable"]):
        yield from _category_table(result)
    if result["variable"]:
        yield from _bin_table(result)
    if len(result["categories"]) == 1:
        yield "thresholds    {} and {}".format(*result["thresholds"])
    yield f"runs          {result['runs']}, of which {result['runs_with_counters']} with region counters"
    if result["sections"]:
        yield f"              latched in {result['sections']:,} sections, with {result['missing_sections']:,} missing"
    if assumed := result["runs_with_assumed_registers"]:
        yield f"              {assumed} taken to have run under the project's registers"
    dead = [1 - live for live in result["live_fractions"] if live is not None and live < 1]
    if dead:
        yield f"              {len(dead)} corrected for dead time, of up to {max(dead):.1%}"
    yield f"accepted      {result['accepted']} in regions 0 to 3"
    yield f"observed      {result['observed']}"
    systematic = "not measured" if result["systematic"] is None else f"+- {result['systematic']:.1f}"
    yield f"predicted     {result['predicted']:.1f} +- {result['uncertainty']:.1f} statistical, systematic {systematic}"
    if result["corrected"]:
        yield from _corrected_lines(result["corrected"])
    for miss in result["non_closure"]:
        ratio = math.exp(miss["log_ratio"])
        yield f"closure       {ratio:.2f} +- {ratio * miss['sigma']:.2f} in the {miss['where']}"
    if comparison := result["comparison"]:
        verdict = "describes" if comparison["describes_the_run"] else "does not describe"
        role = "reference" if comparison["is_reference"] else "compared with"
        yield f"{role:<13} {comparison['events']}, which {verdict} the run"
    yield from _significance_lines(result)
    yield from _caveat_lines(result)
    yield from ("", _conclusion(result))

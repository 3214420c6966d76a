"""The result of `estimate` for a terminal."""

import math
from collections.abc import Iterator

from doubleae_trigger.base.schemas import Corrected, Estimated
from doubleae_trigger.review.reporting import aligned


def _number(value: float | None, digits: int = 1) -> str:
    return "none" if value is None else f"{value:.{digits}f}"


def _category_table(result: Estimated) -> Iterator[str]:
    rows = []
    for each, *pair in zip(result["categories"], result["thresholds"][::2], result["thresholds"][1::2], strict=True):
        predicted = f"{each['predicted']:.1f} +- {each['uncertainty']:.1f}"
        rows.append([each["name"], "{} and {}".format(*pair), str(each["observed"]), predicted])
        rows[-1] += [_number(each["transfer_factor"], 2)] * bool(result["corrected"])
    header = ["category", "thresholds", "observed", "predicted", *["transfer factor"] * bool(result["corrected"])]
    yield from (*aligned(header, rows), "")


def _bin_table(result: Estimated) -> Iterator[str]:
    header = [result["variable"] or "", "observed", "predicted", "statistical", "systematic", "local significance"]
    is_corrected = any(each["corrected"] for each in result["bins"])
    rows = []
    for each in result["bins"]:
        row = [f"{each['low']:g} to {each['high']:g}", str(each["observed"])]
        row += map(_number, (each["predicted"], each["uncertainty"], each["systematic"]))
        row.append(_number(each["significance_with_systematic"], 2))
        if found := each["corrected"]:
            row += map(_number, (found["predicted"], found["uncertainty"], found["systematic"]))
            row.append(_number(found["significance"], 2))
        rows.append(row + ["none"] * 4 * (is_corrected and not found))
    yield from (*aligned(header + ["| corrected", *header[3:]] * is_corrected, rows), "")


def _corrected_lines(found: Corrected) -> Iterator[str]:
    yield (
        f"corrected     {found['predicted']:.1f} +- {found['uncertainty']:.1f} statistical, "
        f"systematic +- {found['systematic']:.1f}, by a transfer factor of {found['transfer_factor']:.3f}"
    )
    parts = (f"{events:.1f} from {name}" for name, events in found["systematic_parts"].items() if events)
    yield f"              {', '.join(parts)}"


def _significance_lines(result: Estimated) -> Iterator[str]:
    plain, corrected = result["significance_with_systematic"], result["corrected"]
    if corrected and corrected["significance"] is not None:
        yield f"significance  {corrected['significance']:.2f} with the systematic, of the corrected prediction"
        yield f"              {_number(plain, 2)} of the plain one, which takes the whole correction for a systematic"
    elif plain is None:
        yield f"significance  none: {result['no_significance_because']}"
    else:
        yield f"significance  {plain:.2f} with the systematic"
        yield (
            f"              without it {result['significance_with_uncertainty']:.2f}, "
            f"and {result['significance']:.2f} by the paper's (N - B)/sqrt(N)"
            + ", which is 0 for a deficit"
            * (result["observed"] < result["predicted"])
        )


def _caveat_lines(result: Estimated) -> Iterator[str]:
    """Without the one that the line on the significance has given."""
    given = result["no_significance_because"] if result["significance_with_systematic"] is None else None
    for caveat in result["caveats"]:
        if not (given and given in caveat):
            yield f"caveat        {caveat}"


def _answer(result: Estimated) -> str:
    corrected = result["corrected"]
    significance = corrected["significance"] if corrected else result["significance_with_systematic"]
    counted = f"Observed {result['observed']:,} for a prediction of {(corrected or result)['predicted']:,.1f}"
    if significance is None:
        return f"{counted}. No significance can be given; the lines above say why."
    doubts = " Read the caveats above before you trust that." if result["caveats"] else ""
    return f"{counted}: {significance:z.1f} sigma with the systematic.{doubts}"


def estimate_lines(result: Estimated, details: bool) -> Iterator[str]:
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
    if dead := [1 - live for live in result["live_fractions"] if live is not None and live < 1]:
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
    yield from ("", _answer(result))

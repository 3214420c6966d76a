"""The result of `estimate` for a terminal."""

import math
from collections.abc import Iterator

from doubleae_trigger.reporting._tables import aligned
from doubleae_trigger.schemas._estimate import Estimated


def _number(value: float | None, digits: int = 1) -> str:
    return "none" if value is None else f"{value:.{digits}f}"


def _tables(result: Estimated) -> Iterator[str]:
    if len(result["categories"]) > 1:
        pairs = zip(result["categories"], result["thresholds"][::2], result["thresholds"][1::2], strict=True)
        rows = [
            [c["name"], f"{first} and {second}", str(c["observed"]), f"{c['predicted']:.1f} +- {c['uncertainty']:.1f}"]
            for c, first, second in pairs
        ]
        yield from (*aligned(["category", "thresholds", "observed", "predicted"], rows), "")
    if result["variable"]:
        rows = [
            [
                f"{b['low']:g} to {b['high']:g}",
                str(b["observed"]),
                *map(_number, (b["predicted"], b["uncertainty"], b["systematic"])),
                _number(b["significance_with_systematic"], 2),
            ]
            for b in result["bins"]
        ]
        header = [result["variable"], "observed", "predicted", "statistical", "systematic", "local significance"]
        yield from (*aligned(header, rows), "")


def estimate_lines(result: Estimated) -> Iterator[str]:
    yield from _tables(result)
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
    for miss in result["non_closure"]:
        ratio = math.exp(miss["log_ratio"])
        yield f"non-closure   {ratio:.2f} +- {ratio * miss['sigma']:.2f} in the {miss['where']}"
    if (significance := result["significance_with_systematic"]) is None:
        yield f"significance  none: {result['no_significance_because']}"
        return
    yield f"significance  {significance:.2f} with the systematic"
    yield (
        f"              without it {result['significance_with_uncertainty']:.2f}, "
        f"and {result['significance']:.2f} by the paper's (N - B)/sqrt(N)"
        + ", which is 0 for a deficit"
        * (result["observed"] < result["predicted"])
    )

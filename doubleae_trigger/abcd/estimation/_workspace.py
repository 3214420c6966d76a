"""Writes the likelihood of an estimate as a pyhf workspace, with a channel for each region.

pyhf's default minimiser takes its slopes from steps of 1.5e-8. A step of that many signal events changes the Poisson
term of a large count by less than its rounding error, so a fit stops short by an amount that depends on the machine.
Every parameter therefore starts at its best fit.
"""

import math
import re
from collections.abc import Mapping, Sequence
from typing import TypedDict

from doubleae_trigger.abcd.estimation._likelihood import REGION_CHANNELS, SIMULATION_CHANNEL, Cell, Likelihood
from doubleae_trigger.base import Floats

MEASUREMENT = "abcd"
PARAMETER_OF_INTEREST = "signal_events"
MOST_EVENTS_FOR_SCIPY = 100  # predicted; with more, its fits of other data than the observed can still stop short
_MOST_PULL = 4.0  # ROOT's HistFactory ends every constrained parameter at 5 standard deviations
_MOST_PARTS = 100
_DECIMALS = 3  # Minuit's first step is a share of the start, so it never leaves one that is rounding noise
_NAME_CHARACTERS = 60  # ROOT makes the name of a file from that of a measurement


class _Modifier(TypedDict):
    name: str
    type: str
    data: dict[str, float] | None


class _Observation(TypedDict):
    name: str
    data: list[float]


class _Sample(_Observation):
    modifiers: list[_Modifier]


class _Channel(TypedDict):
    name: str
    samples: list[_Sample]


class _Parameter(TypedDict):
    name: str
    inits: list[float]
    bounds: list[list[float]]


class _Config(TypedDict):
    poi: str
    parameters: list[_Parameter]


class _Measurement(TypedDict):
    name: str
    config: _Config


class Workspace(TypedDict):
    """Describes the JSON of a pyhf workspace."""

    version: str
    channels: list[_Channel]
    observations: list[_Observation]
    measurements: list[_Measurement]


def _free_factor(name: str) -> _Modifier:
    return {"name": name, "type": "normfactor", "data": None}


def _part_names(source: str, pull: float) -> list[str]:
    """Split a source that is pulled so far into equal parts, which add in quadrature and are each pulled less."""
    n_parts = min(max(math.ceil((pull / _MOST_PULL) ** 2), 1), _MOST_PARTS)
    return [source, *(f"{source}_part{number}" for number in range(2, n_parts + 1))]


def _background_sample(cell: Cell, cells: Sequence[Cell], parts: Mapping[str, list[str]]) -> _Sample:
    """Describe the background of one of a channel's `cells`, as a sample that is 0 in the others."""
    modifiers = list(map(_free_factor, cell.factors))
    for source, shift in cell.shifts.items():
        factor = math.exp(shift / math.sqrt(len(parts[source])))
        modifiers += [
            {"name": name, "type": "normsys", "data": {"hi": factor, "lo": 1 / factor}} for name in parts[source]
        ]
    name = "background" if len(cells) == 1 and not cell.bin else f"background_bin{cell.bin}"
    return {"name": name, "data": [float(cell.background) * (each is cell) for each in cells], "modifiers": modifiers}


def _measurement_names(caveats: Sequence[str]) -> list[str]:
    """Name the measurement, and a copy of it for each caveat, since the format has no place for a comment."""
    reasons = (re.sub(r"[^\w ]", "", each.partition("since ")[2] or each, flags=re.ASCII) for each in caveats)
    return [MEASUREMENT, *(f"caveat {n} {reason}"[:_NAME_CHARACTERS].strip() for n, reason in enumerate(reasons, 1))]


def pyhf_workspace(likelihood: Likelihood, signal: Floats, caveats: Sequence[str] = ()) -> Workspace:
    """Build the pyhf workspace of a likelihood, for a `signal` that is shaped (bins, regions).

    Its parameter `signal_events` is the signal in the signal region, summed over the bins.
    """
    best = likelihood.with_signal(signal)
    names = [*likelihood.factors, *likelihood.sources]
    fitted = dict(
        zip(names, zip(best.values.tolist(), likelihood.without_signal.values.tolist(), strict=True), strict=True)
    )
    parts = {source: _part_names(source, max(map(abs, fitted[source]))) for source in likelihood.sources}
    parameters: list[_Parameter] = []
    for factor in likelihood.factors:
        # The bounds must also reach the fit without a signal.
        low, high = math.exp(min(*fitted[factor], 0)) / 1000, 10 * math.exp(max(*fitted[factor], 0))
        parameters.append({"name": factor, "inits": [math.exp(fitted[factor][0])], "bounds": [[low, high]]})
    for source, own in parts.items():
        start = round(fitted[source][0] / math.sqrt(len(own)), _DECIMALS)
        parameters += [{"name": name, "inits": [start], "bounds": [[-10.0, 10.0]]} for name in own]
    most = 10.0 * sum(cell.observed for cell in likelihood.cells if cell.channel == REGION_CHANNELS[-1]) + 100
    parameters.append(
        {"name": PARAMETER_OF_INTEREST, "inits": [round(best.signal_events, _DECIMALS)], "bounds": [[0.0, most]]}
    )
    workspace: Workspace = {
        "version": "1.0.0",
        "channels": [],
        "observations": [],
        "measurements": [
            {"name": name, "config": {"poi": PARAMETER_OF_INTEREST, "parameters": parameters}}
            for name in _measurement_names(caveats)
        ],
    }
    per_event = likelihood.signal_per_event(signal)
    for channel in (*REGION_CHANNELS, SIMULATION_CHANNEL):
        places = [place for place, cell in enumerate(likelihood.cells) if cell.channel == channel]
        cells = [likelihood.cells[place] for place in places]
        samples = [_background_sample(cell, cells, parts) for cell in cells]
        if channel != SIMULATION_CHANNEL:
            modifiers = [_free_factor(PARAMETER_OF_INTEREST)]
            samples.append({"name": "signal", "data": per_event[places].tolist(), "modifiers": modifiers})
        if cells:
            workspace["channels"].append({"name": channel, "samples": samples})
            workspace["observations"].append({"name": channel, "data": [float(cell.observed) for cell in cells]})
    return workspace

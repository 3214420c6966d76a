"""Gives the type of the result of `estimate`. Counts are in events, and None is what could not be measured."""

from typing import TypedDict

from doubleae_trigger.base.schemas._checks import Versioned


class NonClosure(TypedDict):
    """Holds one measurement of how far the ABCD prediction misses, and where it was made."""

    where: str
    log_ratio: float  # of observed over predicted
    sigma: float


class Quoted(TypedDict):
    """Holds the prediction and the significance to quote: the corrected ones if there are any, and else the plain."""

    predicted: float | None
    uncertainty: float | None  # from the run's statistics
    systematic: float | None
    significance: float | None


class Corrected(TypedDict):
    """Holds the prediction after the transfer factor of the reference simulation has corrected it."""

    transfer_factor: float | None  # None in a bin that rests on the simulation
    predicted: float
    uncertainty: float  # from the run's statistics
    systematic: float
    significance: float | None
    systematic_parts: dict[str, float]  # which add in quadrature


class ComparedHistogram(TypedDict):
    """Holds one control region's histogram of a variable, as shares of its events, in the run and in the reference.

    For the counters, it holds the shares of regions 1 and 2 among the three control regions.
    """

    region: int | None
    edges: list[float]  # between the bins
    run: list[float]
    reference: list[float]
    best_mix: list[float]  # the reference simulation under the mix of variations that fits best
    sigma: list[float]  # of `run` less `best_mix`, with tolerances.spectra included


class ComparedVariable(TypedDict):
    """Holds the test of whether one variable's spectra differ between the run and the events it is compared with."""

    name: str
    p_value: float
    differs: bool
    histograms: list[ComparedHistogram]


class ComparisonResult(TypedDict):
    """Says whether the reference simulation, or else the calibration's events, describe the run's control regions."""

    events: str
    is_reference: bool  # false if they are collision data, on which closure was checked
    describes_the_run: bool | None  # None with too few events to tell
    mix: dict[str, float]  # of each variation, in units of its size
    variables: list[ComparedVariable]  # the least likely first


class CategoryEstimate(TypedDict):
    """Holds the observed and the predicted events of one category's signal region."""

    name: str
    observed: int
    predicted: float
    uncertainty: float
    transfer_factor: float | None


class Bin(TypedDict):
    """Holds the observed and the predicted events of the signal region in one bin of the analyst's variable."""

    low: float
    high: float  # not included
    observed: int
    predicted: float | None
    uncertainty: float | None
    systematic: float | None
    significance_with_systematic: float | None
    corrected: Corrected | None
    rests_on_simulation: bool
    quoted: Quoted  # its significance is local


class Estimated(Versioned):
    """Holds the result of `estimate`."""

    runs: int
    working_points: list[str | None]  # of each run; None if its registers are of none
    runs_with_counters: int
    runs_with_assumed_registers: int
    sections: int  # whose latched counts were read
    missing_sections: int  # in the gaps between those sections
    live_fractions: list[float | None]  # of each run
    thresholds: list[int]  # each category's pair in turn
    accepted: list[int]
    totals: list[float]
    observed: int
    quoted: Quoted
    is_of_a_signal: bool  # whether that significance is of a given signal, fitted to all bins together
    global_significance: float | None  # of the most significant bin, allowing for the number of bins
    predicted: float
    uncertainty: float
    significance: float
    significance_with_uncertainty: float
    systematic: float | None
    significance_with_systematic: float | None
    no_significance_because: str | None
    non_closure: list[NonClosure]
    categories: list[CategoryEstimate]
    variable: str | None
    bins: list[Bin]
    trained_on: str  # SIMULATION or COLLISION_DATA
    corrected: Corrected | None  # None without a reference simulation that has a factor for this selection
    comparison: ComparisonResult | None
    caveats: list[str]  # every reason not to trust the result

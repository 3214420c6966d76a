"""Says what to do about each gate when it fails."""

_REPORT_IT = "That is a fault of this package or of a tool; see build/logs, and report it."
PARTNER_ADVICE = (
    "Two networks that were trained apart are not independent. Give `doubleae adopt` only one of them, and it trains "
    "a partner that is."
)
_ADVICE = {
    "csim": "Run `doubleae train` if model.h5 or core.json was changed. Otherwise see build/logs, and report it.",
    "float-agreement": (
        "Raise network.weight_bits, activation_bits, error_bits or training.quantized_steps; train or adopt again."
    ),
    "closure": (
        "On a simulation, train on more events like these, or calibrate at a looser efficiency. On collision data "
        "it may be a signal: do not train again, but calibrate on a simulation, and look with `doubleae estimate`. "
        "If you adopted two networks, adopt only one, so that it gets a partner."
    ),
    "categories": "Merge those that fail in [categories] and train again, or calibrate at a looser efficiency.",
    "wild-events": (
        "Raise training.outlier_weight and train again, or calibrate at a looser efficiency. An adopted or a split "
        "twin may be unable to keep such events; if other triggers take them, set tolerances.min_wild_share to 0."
    ),
    "rtl-sim": _REPORT_IT,
    "vendor-cosim": _REPORT_IT,
    "vendor-synth": "See build/logs/vendor_csynth.log. A lower firmware.clock_mhz may help.",
    "vendor-export": "See build/logs/vendor_export.log.",
    "timing": "Lower firmware.clock_mhz, and run `doubleae synth` again.",
    "vivado-rtl": "See build/logs/vendor_implement_rtl.log. For negative slack, lower firmware.clock_mhz.",
    "budget": (
        "Raise the budget if the board has room, or run `doubleae train`, which prunes to [budget]. "
        "`adopt` prunes nothing, so it needs smaller networks."
    ),
    "alignment": "Lower budget.latency_ns and train again, or raise board.latency_crossings if the board can wait.",
    "prescales": "Run `doubleae calibrate`, or copy a file of working_points/ over registers.json.",
    "rate": "Run `doubleae calibrate`, with --rate for a lower one, or set budget.rate_hz if the readout has room.",
    "calibration": "Run `doubleae calibrate`, or undo the edit of [trigger].",
}


def advice(gate: str) -> str:
    """Return what to do when the named gate fails, or an empty string if there is no advice."""
    return _ADVICE.get(gate, "")

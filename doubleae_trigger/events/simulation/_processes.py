"""Defines the simulated processes, as Pythia settings."""

from dataclasses import dataclass

# Four choices buy speed with detail that a trigger does not resolve: no multiple interactions (the
# detector model's pile-up stands in), showers that stop at 1.5 GeV, neutral pions left whole, and
# tau decays without spin correlations, which would cost more than the rest of the event.
COMMON_SETTINGS = (
    "Print:quiet = on",
    "Beams:eCM = 13000",
    "PartonLevel:MPI = off",
    "TimeShower:pTmin = 1.5",
    "SpaceShower:pTmin = 1.5",
    "111:mayDecay = off",
    "TauDecays:mode = 0",
    "Check:event = off",
)


@dataclass(frozen=True)
class Process:
    """Holds the Pythia settings of one process, and how its jobs are run."""

    settings: tuple[str, ...]
    # Events in one job. It is part of the seeding: changing it changes the events.
    job_events: int
    # Simulate only the events in which a jet gives the lepton.
    needs_fake: bool = False
    # Drop W decays that cannot pass the lepton filter before they are showered.
    skims_w_decays: bool = False


PROCESSES = {
    "w": Process(
        (
            "WeakSingleBoson:ffbar2W = on",
            "24:onMode = off",
            "24:onIfAny = 11 13 15",
            "15:onMode = off",
            "15:onIfAny = 11 13",
        ),
        10_000,
        skims_w_decays=True,
    ),
    # A harder jet is likelier to give a lepton that passes the filter. Drawing in proportion to the square
    # of the pT, and not weighting back, stands for that.
    "qcd": Process(
        (
            "HardQCD:all = on",
            "PhaseSpace:pTHatMin = 40",
            "PhaseSpace:bias2Selection = on",
            "PhaseSpace:bias2SelectionPow = 2",
        ),
        10_000,
        needs_fake=True,
    ),
    "z": Process(("WeakSingleBoson:ffbar2gmZ = on", "23:mMin = 50", "23:onMode = off", "23:onIfAny = 11 13 15"), 5000),
    "ttbar": Process(("Top:gg2ttbar = on", "Top:qqbar2ttbar = on"), 1000),
    "leptoquark": Process(
        (
            "LeptoQuark:gg2LQLQbar = on",
            "LeptoQuark:qqbar2LQLQbar = on",
            "42:m0 = 80",
            "42:mMin = 60",
            "42:0:products = 5 15",
        ),
        1000,
    ),
    "a4l": Process(
        (
            "HiggsSM:gg2H = on",
            "25:m0 = 50",
            "25:mMin = 40",
            "25:onMode = off",
            "25:onIfMatch = 23 23",
            "23:mMin = 2",
            "23:onMode = off",
            "23:onIfAny = 11 13 15",
        ),
        1000,
    ),
    "h0tautau": Process(("HiggsSM:all = on", "25:m0 = 60", "25:onMode = off", "25:onIfAny = 15"), 500),
    "hptaunu": Process(
        ("Higgs:useBSM = on", "HiggsBSM:allH+- = on", "37:m0 = 60", "37:onMode = off", "37:onIfAny = 15"), 500
    ),
    "wprime": Process(
        ("NewGaugeBoson:ffbar2Wprime = on", "34:m0 = 2000", "34:mMin = 1000", "34:onMode = off", "34:onIfAny = 11 13"),
        1000,
    ),
    "zprime": Process(
        (
            "NewGaugeBoson:ffbar2gmZZprime = on",
            "Zprime:gmZmode = 3",  # without the photon and the Z
            "32:m0 = 2000",
            "32:mMin = 1000",
            "32:onMode = off",
            "32:onIfAny = 11 13",
        ),
        1000,
    ),
    # Pythia has no matrix element for four tops, so a heavy scalar makes them through two lighter ones.
    "fourtops": Process(
        (
            "Higgs:useBSM = on",
            "HiggsBSM:gg2H2 = on",
            "35:m0 = 2000",
            "35:mMin = 1500",
            "35:onMode = off",
            "35:onIfMatch = 36 36",
            "HiggsH2:coup2A3A3 = 1",
            "36:m0 = 600",
            "36:mMin = 400",
            "36:onMode = off",
            "36:onIfAny = 6",
        ),
        500,
    ),
}

# Shares after the lepton filter, as in ADC2021 (arXiv:2107.02157).
BACKGROUND_MIX = {"w": 0.592, "qcd": 0.338, "z": 0.067, "ttbar": 0.003}
SIGNALS = ("leptoquark", "a4l", "h0tautau", "hptaunu")  # the paper's
HEAVY_SIGNALS = ("wprime", "zprime", "fourtops")
OVERLAID_SIGNALS = (*SIGNALS, *HEAVY_SIGNALS, "ttbar", "w", "z")  # those with a pool, to lay over crossings

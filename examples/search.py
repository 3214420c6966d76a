# ---
# jupyter:
#   jupytext:
#     text_representation:
#       extension: .py
#       format_name: percent
#   kernelspec:
#     display_name: Python 3
#     language: python
#     name: python3
# ---

# %% [markdown]
# # A search with the trigger's own background estimate
#
# This notebook goes from events to a discovery in bins of the lepton's pT, and to a limit, with the trained `reference`
# preset. **All events are our own simulation, not ADC2021.** It needs pyhf and iminuit, which the package's extra `fit`
# installs.
#
# `jupytext --to ipynb search.py` makes a Jupyter notebook of this file. It also runs as a script, without the plots.

# %%
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyhf

import doubleae_trigger as dae

LABEL = "our own simulation, not ADC2021"

folder = TemporaryDirectory()
project = Path(folder.name) / "trigger"
dae.init(project)  # a copy of the trained preset
trigger = dae.load(project)  # or dae.load("my_trigger")
print(trigger)

# %% [markdown]
# ## The events
#
# Each event is 19 rows of pT in GeV, eta and phi. For files of your own, use `trigger.read_events("my_run.h5")`.
# The signal is a W' of 2 TeV. We will hide 150 of its events in the data, and the others stand for its simulation.

# %%
background = trigger.sample("background", limit=500_000)
hidden, simulated = np.split(trigger.sample("wprime"), [150])
print(background.shape, *trigger.slots)

# %% [markdown]
# ## What the chip decides
#
# `decisions` gives the chip's outputs for each event, bit for bit. Region 3, where both losses are above their
# thresholds, is the signal region and is kept whole. The other three are prescaled.

# %%
quiet_run, signal = trigger.decisions(background), trigger.decisions(simulated)
print("events in regions 0 to 3:", quiet_run.counts.sum(axis=0))
print("of which the chip keeps: ", np.bincount(quiet_run["region"][quiet_run["accept"]]))
dae.plot_regions(quiet_run, signal=signal, label=LABEL)

# %% [markdown]
# ## A run without signal
#
# The estimate reads only the kept events and the region counters, as it would for a real run. In each bin it predicts
# the signal region as N1 × N2 / N0, and corrects that by the reference simulation, on which the preset was calibrated.
# The hardest leptons leave the control regions empty, so their bins are predicted from that simulation instead.
#
# We fix the bins before we look at any signal region.

# %%
BINS = {"variable": "lepton_pt", "edges": [23, 40, 60, 100, 200, 400, 5000]}


def search(run):
    result = trigger.estimate(run, **BINS)
    for each in result["bins"]:
        quoted = each["quoted"]
        print(
            f"{each['low']:4g} to {each['high']:4g} GeV: {each['observed']:4} observed, "
            f"{quoted['predicted']:6.1f} predicted, {quoted['significance']:4.1f} sigma",
            "(from the simulation)" if each["rests_on_simulation"] else "",
        )
    print(f"global significance: {result['global_significance']:.1f} sigma")
    return result


quiet = search(quiet_run)
dae.plot_estimate(quiet, label=LABEL)

# %% [markdown]
# ## A discovery
#
# Now the signal is hidden in the run. It adds only 6% to the signal region, which is less than the total's systematic
# uncertainty. But nearly all of it lies in the last bin.

# %%
mixed_run = trigger.decisions(np.random.default_rng(1).permutation(np.concatenate([background, hidden])))
mixed = search(mixed_run)
dae.plot_estimate(mixed, label=f"{LABEL}, with {len(hidden)} W'")

# %% [markdown]
# ## A limit
#
# The workspace is the likelihood behind those significances, with the signal's share of each region and bin. Its
# parameter of interest is the number of signal events in the signal region. Dividing by the efficiency gives the number
# in the whole run, before the trigger.

# %%
efficiency = np.mean(signal["selected"] & (signal["region"] == 3))
pyhf.set_backend("numpy", "minuit")


def limit(run, scan):
    workspace = pyhf.Workspace(trigger.workspace(run, signal=signal, **BINS))
    model = workspace.model(measurement_name="abcd")
    observed, expected = pyhf.infer.intervals.upper_limits.upper_limit(workspace.data(model), model, scan)
    if not scan[0] < observed < scan[-1]:  # pyhf gives the end of a scan for a limit that lies beyond it
        raise ValueError("the limit is outside the scan")
    print(f"fewer than {observed / efficiency:.0f} W' at 95% CL, with {expected[2] / efficiency:.0f} expected")
    return float(observed / efficiency)


quiet_limit = limit(quiet_run, np.geomspace(2, 60, 10))

# %% [markdown]
# So the run without signal excludes a signal of the size that we hid.
#
# ## When the simulation is wrong
#
# These events have no signal, but passed another detector than the reference simulation did. The control regions tell
# whether some mix of the declared variations explains the difference. None does, so there is no significance.

# %%
other = trigger.estimate(trigger.decisions(trigger.sample("second-detector")))
print("significance:", other["quoted"]["significance"])
dae.plot_comparison(other, label=f"the second detector of {LABEL}")

# %% [markdown]
# Before you do this on data, read the manual's pages "Search" and "Method", which say what the systematic uncertainty
# covers and what the method cannot do.

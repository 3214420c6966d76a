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
# From events to a binned search and a limit, with the trained reference trigger. **All events are our own
# simulation, not ADC2021.** It needs pyhf and iminuit, which the package's extra `fit` installs.
#
# `jupytext --to ipynb search.py` makes a Jupyter notebook of this file. It also runs as a script, without the plots.

# %%
from itertools import pairwise
from tempfile import TemporaryDirectory

import numpy as np
import pyhf

import doubleae_trigger as dae

LABEL = "our own simulation, not ADC2021"

folder = TemporaryDirectory()
dae.init(folder.name)  # a copy of the trained reference
trigger = dae.load(folder.name)  # or dae.load("my_trigger")
print(trigger)

# %% [markdown]
# ## The events
#
# Each event is 19 rows of pT in GeV, eta and phi. For files of your own, use `trigger.read_events("my_run.h5")`.
# The signal is A → 4l. A few of its events will be hidden in the data, and the others stand for its simulation.

# %%
background = trigger.sample("background")
hidden, simulated = np.split(trigger.sample("a4l"), [400])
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
# ## First, background alone
#
# The estimate reads only the kept events and the region counters, as it would for a real run. In each bin of the
# number of jets, it predicts the signal region as N1 × N2 / N0. The systematic allows for losses that are not quite
# independent, and is measured in the control regions.

# %%
EDGES = [0, 1, 2, 3, 11]


def search(run, variable="n_jets", edges=EDGES):
    result = trigger.estimate(run, variable=variable, edges=edges)
    for each in result["bins"]:
        print(
            "{low:3.0f} <= {} < {high:4.0f}: observed {observed:3d}, predicted {predicted:3.0f} ± {uncertainty:2.0f} "
            "(stat) ± {systematic:3.0f} (syst), {significance_with_systematic:4.1f} sigma".format(variable, **each)
        )
    return result


quiet = search(quiet_run)
dae.plot_estimate(quiet, label=LABEL)

# %% [markdown]
# ## With a signal hidden in it
#
# The events are shuffled, since the prescaler counts them in the order in which they arrive. It then keeps other
# events, so the systematic changes, by up to a factor of 3 in a bin. That is chance, and not the signal's doing: try
# another seed. Significances are local.

# %%
mixed_run = trigger.decisions(np.random.default_rng(1).permutation(np.concatenate([background, hidden])))
mixed = search(mixed_run)
dae.plot_estimate(mixed, label=f"{LABEL}, with {len(hidden)} events of A → 4l")

# %% [markdown]
# The losses were made independent at each number of jets. A cut on anything else, such as MET, can tie them together
# again. The systematic then grows, and hides most of the same signal.

# %%
in_met = search(mixed_run, "met", [0, 15, 30, 50, 1000])

# %% [markdown]
# ## A limit
#
# The bin is chosen by the signal's simulation and the predicted background, without a look at the observed counts.

# %%
in_signal_region = signal["selected"] & (signal["region"] == 3)
efficiencies = np.histogram(signal["n_jets"][in_signal_region], EDGES)[0] / len(simulated)
noise = [np.sqrt(each["predicted"] + each["uncertainty"] ** 2 + each["systematic"] ** 2) for each in quiet["bins"]]
best = np.argmax(efficiencies / noise)
low, high = list(pairwise(EDGES))[best]
print(f"the signal region with {low} <= n_jets < {high} holds {efficiencies[best]:.1%} of the signal")

# %% [markdown]
# The workspace has a channel for each region, and allows for the signal that falls in the control regions. Its
# parameter of interest is the number of signal events in the bin's signal region. Dividing by the efficiency gives
# the number in the whole run, before the trigger.

# %%
pyhf.set_backend("numpy", "minuit")


def limit(run, name):
    selection = f"n_jets >= {low} and n_jets < {high}"
    workspace = pyhf.Workspace(trigger.workspace(run, signal=signal, selection=selection))
    model = workspace.model()
    scan = np.linspace(5, 305, 31)
    observed, expected = pyhf.infer.intervals.upper_limits.upper_limit(workspace.data(model), model, scan, level=0.05)
    observed, expected = float(observed / efficiencies[best]), float(expected[2] / efficiencies[best])
    print(f"{name}: fewer than {observed:.0f} signal events at 95% CL, with {expected:.0f} expected")
    return observed, expected


quiet_limit, quiet_expected = limit(quiet_run, "background alone")
mixed_limit, mixed_expected = limit(mixed_run, f"with {len(hidden)} hidden")

# %% [markdown]
# Background alone excludes a signal of the size that we hid. With the signal there, the limit rises above it.
#
# Before you do this on data, read the limits of the method in `docs/method.md`, and what the systematic covers in
# `docs/estimate.md`.

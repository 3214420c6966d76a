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
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyhf

import doubleae_trigger as dae

LABEL = "our own simulation, not ADC2021"
TRAIN_ON_DATA = False  # the last section then trains a twin, which takes some minutes

folder = TemporaryDirectory()
project = Path(folder.name) / "trigger"
dae.init(project)  # a copy of the trained reference
trigger = dae.load(project)  # or dae.load("my_trigger")
print(trigger)

# %% [markdown]
# ## The events
#
# Each event is 19 rows of pT in GeV, eta and phi. For files of your own, use `trigger.read_events("my_run.h5")`.
# The signal is A → 4l. Half of its events will be hidden in the data, and the others stand for its simulation.

# %%
background = trigger.sample("background", limit=450_000)
hidden, simulated = np.split(trigger.sample("a4l"), 2)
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
# ## The first way: a twin that learned from a simulation
#
# The estimate reads only the kept events and the region counters, as it would for a real run. In each bin of the
# number of leptons, it predicts the signal region as N1 × N2 / N0. The project was calibrated on a simulation without
# signal, so that is its reference: the transfer factor, observed over predicted there, corrects the prediction.

# %%
EDGES = [1, 2, 9]


def show(name, result):
    line = f"{name}: observed {result['observed']}, predicted {result['predicted']:.0f}"
    if found := result["corrected"]:
        line += ", corrected {predicted:.0f} ± {uncertainty:.0f} (stat) ± {systematic:.0f} (syst)".format(**found)
    sigmas = found["significance"] if found else result["significance_with_systematic"]
    print(f"{line}, " + ("no significance" if sigmas is None else f"{sigmas:.1f} sigma"))
    for caveat in result.get("caveats", ()):
        print("    caveat:", caveat)


def search(run):
    result = trigger.estimate(run, variable="n_leptons", edges=EDGES)
    show("all events", result)
    for each in result["bins"]:
        show(f"{each['low']:g} <= leptons < {each['high']:g}", each)
    return result


quiet = search(quiet_run)
dae.plot_estimate(quiet, label=LABEL)

# %% [markdown]
# The deficit with two or more leptons is chance. Under a cut, N0 rests on the few events that the prescaler kept,
# and in this order of the events it kept unusually few with two leptons. A shuffle gives another draw.
#
# Now with the signal hidden in the run. Significances are local.

# %%
mixed_run = trigger.decisions(np.random.default_rng(1).permutation(np.concatenate([background, hidden])))
mixed = search(mixed_run)
dae.plot_estimate(mixed, label=f"{LABEL}, with {len(hidden)} events of A → 4l")

# %% [markdown]
# ## A limit
#
# It is for events with two or more leptons, where the signal's simulation puts nearly all of it. The workspace has
# a channel for each region, holds the corrected prediction, and allows for the signal in the control regions. Its
# parameter of interest is the number of signal events in the signal region. Dividing by the efficiency gives the
# number in the whole run, before the trigger.
#
# pyhf gives the end of a scan for a limit that lies beyond it, so the scan widens until it holds the limits.

# %%
SELECTION = "n_leptons >= 2"
efficiency = np.mean(signal["selected"] & (signal["region"] == 3) & (signal["n_leptons"] >= 2))
pyhf.set_backend("numpy", "minuit")


def limit(run, name):
    workspace = pyhf.Workspace(trigger.workspace(run, signal=signal, selection=SELECTION))
    model = workspace.model(measurement_name="abcd")
    most, end = model.config.suggested_bounds()[model.config.poi_index][1], 200.0
    while end <= most:
        scan = np.linspace(end / 20, end, 20)
        observed, expected = pyhf.infer.intervals.upper_limits.upper_limit(workspace.data(model), model, scan)
        if scan[0] < min(observed, expected[2]) and max(observed, expected[2]) < end:
            observed, expected = float(observed / efficiency), float(expected[2] / efficiency)
            print(f"{name}: fewer than {observed:.0f} signal events at 95% CL, with {expected:.0f} expected")
            return observed, expected
        end *= 2.5
    raise RuntimeError(f"{name}: no scan up to {most:.0f} events holds the limit")


quiet_limit, quiet_expected = limit(quiet_run, "background alone")
mixed_limit, mixed_expected = limit(mixed_run, f"with {len(hidden)} hidden")

# %% [markdown]
# Background alone excludes a signal of the size that we hid. With the signal there, the limit rises above it.
#
# ## When the simulation is wrong
#
# These events have no signal, and passed another detector than the reference did. The control regions tell whether
# some mix of the declared variations explains the difference. If none does, there is no significance.

# %%
other = trigger.estimate(trigger.decisions(trigger.sample("second-detector")))
show("second detector", other)
dae.plot_comparison(other, label=f"the second detector of {LABEL}")

# %% [markdown]
# ## The second way: a twin that learns from collision data
#
# Two thirds of the events, with their share of the signal, now stand for two runs of
# collision data, which any file of unknown origin is taken for.
# Training makes closure hold on whatever it is shown, a signal included. Without training, thresholds and the check
# of closure still come from those data. Either way, the signal passes for non-closure.

# %%
rng = np.random.default_rng(2)
thirds = np.array_split(background, 3)
earlier, later = (rng.permutation(np.concatenate([thirds[i], hidden[500 * i : 500 * (i + 1)]])) for i in range(2))
np.save(data := Path(folder.name) / "collisions.npy", earlier)
checks = (dae.train if TRAIN_ON_DATA else dae.calibrate)(project, background=data)["checks"]
print(*(f"{check['name']}: {check['status']}" for check in checks), sep="\n")
from_data = dae.load(project)
later_run = from_data.decisions(later)
alone = from_data.estimate(later_run, selection=SELECTION)
show("without a reference", alone)

# %% [markdown]
# A simulation without signal says what observed over predicted should be, and so brings the signal back. Here it
# is the last third of the background; with real data, give your experiment's simulation.

# %%
rescued = from_data.estimate(later_run, selection=SELECTION, reference=thirds[2])
show("with a reference", rescued)

# %% [markdown]
# Before you do this on data, read the limits of the method in `docs/method.md`, and what the systematic covers in
# `docs/estimate.md`.

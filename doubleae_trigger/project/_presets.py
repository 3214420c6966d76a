"""The designs that `doubleae init` starts from."""

from doubleae_trigger._design import Design, Firmware, Inputs, Network, Simulation, Tolerances, Training, Trigger
from doubleae_trigger.events._categories import NO_CATEGORIES, Categories, ObjectCount
from doubleae_trigger.events._cms import global_trigger_words
from doubleae_trigger.events._layout import CollectionWords, WordFormat
from doubleae_trigger.events._menu import Menu, Seed

# For the unfiltered stream of the CMS Global Trigger. hls_projects/cms-l1 holds it trained.
CMS_L1 = Design(
    words=WordFormat(
        collections=(*global_trigger_words(electron=4, muon=4, tau=4, jet=6).collections, CollectionWords("taken"))
    ),
    categories=Categories((ObjectCount("towers", edges=(420, 540, 660)),), lepton_flavour=False),
    inputs=Inputs(
        pt_gain=3.0, pt_knee_gev=40.0, eta_gain=0.3, pt_tail_gain=0.0, drop=("*_phi", "ht_pt", "towers", "taken")
    ),
    network=Network(latent=6),
    training=Training(
        batch=8000,
        float_steps=2400,
        quantized_steps=800,
        outlier_reach=2e-5,
        augment=False,
        least_share=0.0028,
        sample="zero-bias",
    ),
    trigger=Trigger(efficiency=8.8e-6, precision_ratio=1.74, lepton_pt_gev=0.0, input_rate_hz=28.6e6),
    menu=Menu(
        (
            Seed("muon", 22.0),
            Seed("muon", 15.0, 2),
            Seed("electron", 36.0),
            Seed("electron", 25.0, 2),
            Seed("tau", 120.0),
            Seed("tau", 70.0, 2),
            Seed("jet", 180.0),
            Seed("jet", 150.0, 2),
            Seed("ht", 360.0),
            Seed("met", 130.0),
        ),
        saturated=True,
        veto=True,
    ),
    firmware=Firmware(clock_mhz=40.0),
)

# The recipe of the authors' code for arXiv:2111.06417. Its float twin is the physics baseline; at
# 231,040 weights it is far beyond any trigger's budget.
PAPER = Design(
    categories=NO_CATEGORIES,
    inputs=Inputs(scaling="minmax", pt_table_bits=7, angle_table_bits=8, fraction_bits=8, drop=(), pt_tail_gain=0.0),
    network=Network(
        hidden=(256, 128, 64, 32),
        latent=5,
        latent_relu=False,
        biases=False,
        weight_bits=(7,),
        activation_bits=(8,),
        sparsity=(0.0,),
        error_bits=10,
    ),
    training=Training(
        batch=10_000,
        float_steps=200_000,  # their 1,000 epochs of 2 million events
        quantized_steps=200,
        learning_rate=1e-4,
        schedule="constant",
        validate_every=0,
        patience=10,
        normalise=False,
        disco_weight=100.0,
        closure_weight=0.0,
        outlier_weight=0.0,
        augment=False,
        cost_weight=0.0,
    ),
    firmware=Firmware(strategy="latency"),
    simulation=Simulation(events=2000),
    tolerances=Tolerances(min_wild_share=0.0),
)

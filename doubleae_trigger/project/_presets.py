"""Defines the `paper` preset, a design that `doubleae init` can start from."""

from doubleae_trigger.design import Design, Firmware, Inputs, Network, Simulation, Tolerances, Training
from doubleae_trigger.events import NO_CATEGORIES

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

"""Makes our own simulated events.

Pythia's collisions go through a simple detector for the lepton sample. Zero-bias crossings are mixed from shipped pools
of collisions, and go through a model of the Level-1 response.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.events.simulation._crossings import (
        MAX_PILEUP,
        SIMULATION_VERSION,
        USUAL_PILEUP,
        ZERO_BIAS,
        Crossings,
        Mixture,
    )
    from doubleae_trigger.events.simulation._plan import SHIPPED_SEED, plan_blocks, run_blocks
    from doubleae_trigger.events.simulation._pools import POOL_NAMES, POOLS
    from doubleae_trigger.events.simulation._processes import HEAVY_SIGNALS, OVERLAID_SIGNALS, PROCESSES, SIGNALS
    from doubleae_trigger.events.simulation._pythia import DETECTORS, FIRST, Job, run_job
else:
    __getattr__ = lazy_exports(__name__, __file__)

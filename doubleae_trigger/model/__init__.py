"""Holds the two networks as numbers, and computes what the chip does with them.

A network is its inputs, its layers and a head that makes its score. `Model` has the float weights of model.h5, and
`freeze` turns them into a `Core`, the integers of core.json. NumPy defines the core's arithmetic, and compiled loops
repeat it faster. The ports, registers and prescalers are here too, as is the way into Keras.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.model._compiled import fastest
    from doubleae_trigger.model._decision import (
        N_REGIONS,
        PRESCALE_UNIT,
        SIGNAL_REGION,
        Counters,
        Registers,
        prescale,
        regions,
        regions_by_category,
    )
    from doubleae_trigger.model._frozen import Bounds, Core, Layer, Rounding, layer_name, select_inputs
    from doubleae_trigger.model._heads import (
        MAX_TERM_BITS,
        HeadOperands,
        MeanSquare,
        SquaredError,
        SquaredLatent,
        TermBits,
        head_of,
        terms_in_name,
    )
    from doubleae_trigger.model._history_file import curves_from_points
    from doubleae_trigger.model._keras_models import build_model, keras, qkeras, qkeras_losses, read_weights, tf
    from doubleae_trigger.model._ports import (
        BUS_BITS,
        Field,
        Interface,
        Packed,
        Port,
        interface,
        register_fields,
        threshold_name,
    )
    from doubleae_trigger.model._quantizing import add_quantizers, freeze, freeze_network, frozen_like
    from doubleae_trigger.model._scaling import fit_preprocessing
    from doubleae_trigger.model._scorer import Scorer
    from doubleae_trigger.model._storage import BackgroundFile, Provenance, core_digest, load_core, save_core
    from doubleae_trigger.model._tables import Preprocessing, index_of_each_code
    from doubleae_trigger.model._weights import (
        MAX_LAYER_VALUES,
        Dense,
        FloatNetwork,
        Model,
        Networks,
        Quantizers,
        Scaffold,
        float_losses,
        load_model,
        save_model,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)

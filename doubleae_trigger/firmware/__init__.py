"""Turns a frozen core into firmware, and tests that.

`hls` and `rtl` write the two forms of the core, and `tools` runs programs on them. They share what is here: the
templates' environment, the adder graphs, the test vectors and their comparison.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.firmware._comparison import differences
    from doubleae_trigger.firmware._graphs import (
        MAX_GRAPH_WEIGHTS,
        LayerGraph,
        check_graph_size,
        core_graphs,
        layer_graph,
    )
    from doubleae_trigger.firmware._templates import core_values, render
    from doubleae_trigger.firmware._vectors import (
        Segment,
        Vectors,
        directed_segments,
        expected_vectors,
        is_vectors_file,
        read_vectors,
        vectors_match_core,
        write_vectors,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)

"""Reads files of events, in any supported format, as batches of words.

`open_events` is the way in. It finds the files or URLs, picks a reader by each one's content, and checks what it gives.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.events.readers._global_trigger import OBJECT_WORDS
    from doubleae_trigger.events.readers._in_memory import as_array, open_array
    from doubleae_trigger.events.readers._locations import Location, local_files, locate
    from doubleae_trigger.events.readers._options import ReadOptions, gather_own_branches
    from doubleae_trigger.events.readers._packed import words_file
    from doubleae_trigger.events.readers._reading import (
        Batch,
        EventFile,
        check_fits_memory,
        check_total_weight,
        check_weights,
        load_words,
        open_events,
        weighted_batches,
    )
    from doubleae_trigger.events.readers._source import (
        BATCH_EVENTS,
        GENERATED_ORIGIN,
        MAX_EVENTS,
        NO_WEIGHT,
        PILEUP,
        SHARD_EVENTS,
        WEIGHT,
        RawBatch,
        Source,
    )
    from doubleae_trigger.events.readers._spool import Spool, spooling
else:
    __getattr__ = lazy_exports(__name__, __file__)

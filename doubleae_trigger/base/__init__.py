"""Offers what every stage needs, and knows nothing of physics.

Here are the two errors, atomic files and the rules for replacing an output, settings and their parsing, the migrations
of old formats, fixed-point formats, and the helpers for compiled loops and for worker processes.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.base._arrays import Bools, Floats, Ints, spans
    from doubleae_trigger.base._errors import CheckFailed, InputError
    from doubleae_trigger.base._files import (
        MEBIBYTE,
        PACKAGE,
        PathLike,
        Paths,
        atomic_file,
        atomic_folder,
        check_format,
        digest,
        expand_globs,
        file_digest,
        file_names,
        folder_digests,
        move_files,
        open_text,
        printable,
        read_json,
        read_text,
        require_file,
        scratch_folder,
        shipped_path,
        stored_fields,
        write_files,
        write_json,
        write_text,
    )
    from doubleae_trigger.base._fixed import Fixed
    from doubleae_trigger.base._hdf5 import atomic_hdf5, check_readable
    from doubleae_trigger.base._jit import JIT_ENABLED, jit_borrowing, jit_compile
    from doubleae_trigger.base._lanes import (
        LANES,
        convert_lanes,
        count,
        fill_lanes,
        load,
        prefetch,
        store,
        transpose,
        where,
    )
    from doubleae_trigger.base._memory import keep_freed_memory
    from doubleae_trigger.base._migrations import migrate_core, migrate_design, migrate_evidence, migrate_registers
    from doubleae_trigger.base._outputs import OutputKind, check_output, check_output_folder, make_output_folder
    from doubleae_trigger.base._parallel import local_cores, ordered_map
    from doubleae_trigger.base._parsing import parse
    from doubleae_trigger.base._progress import IN_THE_RESULT, log, progress_bar
    from doubleae_trigger.base._results import (
        FAIL,
        FORMAT,
        HLS_CORE,
        NOT_RUN,
        OUR_RTL,
        PASS,
        VIVADO_RTL,
        VIVADO_WRAPPER,
        Check,
        Figure,
        Findings,
        count_text,
        merge_checks,
        status,
    )
    from doubleae_trigger.base._secrets import split_query, without_secrets
    from doubleae_trigger.base._settings import SettingError, Settings, SettingsTable, as_stored, setting, suggestion
    from doubleae_trigger.base._signals import defer_signals
else:
    __getattr__ = lazy_exports(__name__, __file__)

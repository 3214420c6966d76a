"""Looks after a project's folder.

`Project` is a folder with its design, and `Trained` adds its core and registers. Here too are the lock, the records in
evidence.json, the cache and the generated sources under build/, the working points, the presets, and the models that
training replaced.
"""

from typing import TYPE_CHECKING

from doubleae_trigger._exports import lazy_exports

if TYPE_CHECKING:
    from doubleae_trigger.project._build_folders import discard_generated, generating
    from doubleae_trigger.project._cache import Built, Cache, versions
    from doubleae_trigger.project._doubts import RunDoubts, batch_doubt, missing_collections, sampling_stride
    from doubleae_trigger.project._evidence import (
        BROKE_OFF,
        HLS_INPUTS,
        PERIOD,
        RTL_INPUTS,
        Data,
        Evidence,
        Input,
        Record,
        load_records,
        made_from,
    )
    from doubleae_trigger.project._folder import (
        CORE,
        DESIGN,
        EVIDENCE,
        FOREIGN_MODEL,
        MODEL,
        PREVIOUS,
        REGISTERS,
        REPORT_JSON,
        REPORT_PAGE,
        WORKING_POINTS,
        Project,
        Trained,
        discard_reports,
        load_trained,
        lock_project,
        open_project,
    )
    from doubleae_trigger.project._generated import (
        RTL,
        firmware_inputs,
        has_same_hls,
        rtl_sources,
        update_rtl,
        write_hls_project,
    )
    from doubleae_trigger.project._places import remember_places
    from doubleae_trigger.project._presets import PAPER
    from doubleae_trigger.project._previous import copy_project, keep_model, keep_registers
    from doubleae_trigger.project._registers_file import calibration_document, load_calibration, save_calibration
    from doubleae_trigger.project._working_points import (
        all_working_points,
        check_new_name,
        has_had_other_registers,
        named_working_point,
        store_working_points,
        with_a_name,
        working_point_of,
        working_points_and_edits,
    )
else:
    __getattr__ = lazy_exports(__name__, __file__)

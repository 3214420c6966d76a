"""Brings what an earlier release stored up to today's format, at the point where it is read.

Each function takes a file's content as plain data, and changes it in place. No other module reads an old format.
To change a format or a default, raise the version where the file is written, add a step here, and keep a project of
the last release in tests/released.
"""

import re
from pathlib import Path
from typing import Any

from doubleae_trigger.base._files import digest
from doubleae_trigger.base._settings import SettingError, Settings

Document = dict[str, Any]

# The trained settings that design format 2 added, with the values that earlier cores were in effect trained with.
_BEFORE_DESIGN_2: Settings = {
    "words.collections": [],
    "menu.veto": False,
    "categories.counts": [],
    "categories.lepton_flavour": False,
    "inputs.pt_tail_gain": 0.0,
    "network.latent_relu": False,
    "training.outlier_weight": 0.0,
    "training.augment": False,
    "training.sample": "lepton",
    "training.least_share": 0.028,
}
# Likewise, those that came with core format 3.
_BEFORE_CORE_3: Settings = {"inputs.use": ["*"], "inputs.summaries": [], "menu.least_pt_gev": 0.0}
# And those of core format 6.
_SHARED_NETWORK: Document = {"inputs": [], "hidden": None, "latent": None, "variational": None, "score": None}
_BEFORE_CORE_6: Settings = {
    "inputs.derived": [],
    "inputs.scales": [],
    "network.variational": False,
    "network.score": "reconstruction",
    "network.first": _SHARED_NETWORK,
    "network.second": _SHARED_NETWORK,
}
# What a design of format 1 means by leaving a key out, where that is not today's default.
_DESIGN_1_DEFAULTS: Settings = {
    **_BEFORE_DESIGN_2,
    "network.hidden": [12],
    "network.latent": 4,
    "network.weight_bits": [5],
    "network.activation_bits": [6],
    "network.sparsity": [0.8, 0.3, 0.3, 0.8],
    "training.batch": 10_000,
    "training.quantized_steps": 2000,
    "training.most_epochs": 10**7,
    "training.disco_weight": 30.0,
    "training.closure_weight": 15.0,
    "budget.latency_ns": 50.0,
    "budget.lut": 15_000,
    "tolerances.min_wild_share": 0.0,
}
# The summary of the reference simulation in an earlier registers.json serves only under the variations of its time.
_BEFORE_DESIGN_4: Settings = {"variations.offset_x_gev": 0.0, "variations.offset_y_gev": 0.0, "variations.fakes": 0.0}
# Designs before format 3 could leave these out.
_BOARD_BEFORE_DESIGN_3: Settings = {"firmware.part": "xcvu13p-flga2577-2-e", "firmware.clock_mhz": 200.0}
# Their `init` wrote every key, beginning with these.
_FIRST_KEYS_OF_A_WHOLE_DESIGN = {"pt_bits", "pt_lsb_gev", "eta_bits", "eta_lsb", "phi_bits", "phi_bins"}
# Records know the held-out events of the first lepton-filtered sample by this hash.
_FIRST_SAMPLE_SHA256 = "ae218bfc0d875ccd4f1998b2248e8df7b318a6b384fae233e3dbc70928f1a826"
_STAGES_OF_OUR_RTL = ("rtl-sim", "yosys")
_QUERY_OF_A_URL = re.compile(r"\?[^\s,=]+=[^\s,]*")


def _fill_in(table: Document, settings: Settings) -> None:
    """Give a design the settings that it leaves out. A section that is no table is left for the parser to refuse."""
    for name, value in settings.items():
        section, _, key = name.partition(".")
        if isinstance(table.setdefault(section, {}), dict):
            table[section].setdefault(key, value)


def _refuse_a_design_cut_short(table: Document) -> None:
    """Refuse a design that begins as `init` wrote it, and ends before it has named its FPGA and clock."""
    words = table.get("words")
    is_from_init = isinstance(words, dict) and words.keys() >= _FIRST_KEYS_OF_A_WHOLE_DESIGN
    firmware = table.get("firmware", {})
    ends_early = "firmware" not in table or (list(table)[-1] == "firmware" and "clock_mhz" not in str(firmware))
    if is_from_init and ends_early:
        raise SettingError("it seems to be cut short; restore it, or state firmware.part and firmware.clock_mhz")


def migrate_design(table: Document) -> None:
    """Bring the tables of a design.toml up to format 4."""
    if table["format"] < 3:
        _refuse_a_design_cut_short(table)
        if table["format"] == 1:
            _fill_in(table, _DESIGN_1_DEFAULTS)
        _fill_in(table, _BOARD_BEFORE_DESIGN_3)
        if isinstance(table.get("training"), dict):
            table["training"].pop("outlier_reach", None)  # the teacher has taken its place
    if table["format"] < 4:
        _fill_in(table, _BEFORE_DESIGN_4)


def migrate_core(document: Document) -> None:
    """Bring a core.json up to format 6."""
    if document["format"] >= 6:
        return
    trained = document["trained_with"]
    for name, value in _BEFORE_CORE_6.items():
        trained["settings"].setdefault(name, value)
    if document["format"] >= 4:
        return
    for name, value in (_BEFORE_DESIGN_2 | _BEFORE_CORE_3).items():
        trained["settings"].setdefault(name, value)
    trained["settings"].pop("training.outlier_reach", None)
    had_the_first_sample = trained.pop("sample_version", 1) == 1
    learned_it = not trained["background"] and trained["settings"]["training.sample"] == "lepton"
    if had_the_first_sample and learned_it:
        trained["retired_sample_sha256"] = _FIRST_SAMPLE_SHA256


def migrate_registers(document: Document, path: Path, training_files: list[Document]) -> None:
    """Bring the registers.json at `path` up to format 5.

    The first release did not store which events it calibrated on. Its records are of the `training_files`.
    """
    if document["format"] < 4 and "calibrated_on" not in document:
        document["calibrated_on"] = {
            "registers": document["registers"],
            "files": training_files,
            "splits": ["calibration"],
            "halved": False,
            "replaced_others": (path.parent / "build" / "previous").is_dir(),  # that release's place for a model
            "is_known": False,
        }
    if document["format"] < 5:
        # The name comes from the content, so that it stays the same wherever the file is moved or copied.
        content = [document["core_sha256"], document["calibrated_on"]["registers"], document["calibration"]]
        document["working_point"] = {"name": f"earlier-{digest(content)[:6]}", "date": "", "number": 0, "target": None}


def _migrate_record(record: Document) -> None:
    """Take URL queries out of an evidence record's label, and replace the package's hash in one of format 1."""
    record["data"]["label"] = _QUERY_OF_A_URL.sub("", record["data"]["label"])
    made_from = record["made_from"]
    # Format 1 had a hash of the package's own code, which says nothing of the firmware that it generated.
    if "generator" in made_from:
        record["first_id"] = digest([record["stage"], made_from, record["data"]["sha256"]])[:8]
        del made_from["generator"]
        made_from["rtl" if record["stage"] in _STAGES_OF_OUR_RTL else "hls"] = ""


def _migrate_signal_ratio(measured: Document) -> None:
    """Restate a record's ratio of SICs, which was always taken at 1%, as format 4 states the signal that is kept."""
    if "sic_ratio" in measured:
        measured |= {"ratio of mean": measured.pop("sic_ratio"), "sigma of mean": 0.0, "signal_efficiency": 0.01}


def migrate_evidence(document: Document) -> None:
    """Bring an evidence.json up to format 4. One whose hash did not fit its records keeps a hash that does not."""
    if document["format"] >= 4:
        return
    records = document["records"]
    replaced = document.setdefault("replaced", [])
    is_unedited = document["sha256"] == digest(records if document["format"] == 1 else [records, replaced])
    for record in (*records, *replaced):
        if document["format"] < 3:
            _migrate_record(record)
        _migrate_signal_ratio(record["measured"])
    document["sha256"] = digest([records, replaced]) if is_unedited else ""

"""Decides which files the Keras and hls4ml models of a `Trigger` may replace when they are written."""

import json
import zipfile
from pathlib import Path

from doubleae_trigger.base import InputError, OutputKind, check_output_folder, make_output_folder
from doubleae_trigger.model import layer_name
from doubleae_trigger.project import Trained

# What hls4ml writes into its folder, beside files that have the project's name.
_HLS4ML_FILES = (
    "firmware",
    "tb_data",
    "hls4ml_config.yml",
    "project.tcl",
    "build_prj.tcl",
    "build_opt.tcl",
    "build_lib.sh",
    "vivado_synth.tcl",
)


def _is_our_export(path: Path) -> bool:
    """Tell whether a .keras file is one that `export_keras` wrote.

    A model that has been compiled since, to train it further, is the user's own work and does not count.
    """
    with zipfile.ZipFile(path) as archive:
        model = json.loads(archive.read("config.json"))
    names = {layer["name"] for layer in model["config"]["layers"]}
    return {"input_codes", layer_name(0, 0), layer_name(1, 0)} <= names and not model.get("compile_config")


KERAS_EXPORT = OutputKind("a model that `export_keras` wrote", _is_our_export)


def prepare_hls4ml_folder(folder: Path, trained: Trained, *, force: bool) -> None:
    """Refuse a folder in which hls4ml would replace anything but its own files of this design's networks."""
    check_output_folder(folder, trained.own_files(), force=force)
    is_ours = (folder / "firmware" / f"{trained.design.firmware.name}_networks.cpp").is_file()
    taken = [name for name in _HLS4ML_FILES if (folder / name).exists()]
    if taken and not (is_ours or force):
        raise InputError(
            f"{folder / taken[0]} exists and is not of this project's networks, so it was left as it is; "
            "choose another folder, or let hls4ml replace it with `force=`"
        )
    if folder.is_file():
        make_output_folder(folder)

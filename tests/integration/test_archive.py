import hashlib
import json
import re
import shutil
import signal
from pathlib import Path
from xml.etree import ElementTree

import pytest

import doubleae_trigger as dae
from doubleae_trigger.model import interface
from tests.integration.boards import make_simulate, unpack
from tests.support import (
    OTHER_LAYOUT,
    SMALL,
    changed,
    edit_design,
    make_project,
    random_model,
    run,
    smaller_split,
    tool,
)

pytestmark = pytest.mark.xdist_group("firmware")


@pytest.fixture(scope="module")
@smaller_split()
def package(_built, tmp_path_factory):
    folder = tmp_path_factory.mktemp("handoff")
    root = unpack(shutil.copytree(_built, folder / "project"), folder)
    result = run("make", "check", cwd=root)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "16 instances, 0 mismatches" in result.stdout
    return root


def test_the_manifest_hashes_every_file_and_lists_the_checks(package):
    manifest = json.loads((package / "manifest.json").read_text())
    files = {
        p.relative_to(package).as_posix()
        for p in package.rglob("*")
        if p.is_file() and "obj" not in p.parts and p.suffix != ".so"
    }
    assert files == {*manifest["files"], "manifest.json", "SHA256SUMS"}
    assert all(
        hashlib.sha256((package / name).read_bytes()).hexdigest() == sha for name, sha in manifest["files"].items()
    )
    states = {check["name"]: check["status"] for check in manifest["checks"]}
    assert (states["csim"], states["vendor-cosim"]) == ("pass", "not-run")
    assert {"firmware", "core", "design", "training_data"} <= set(manifest["hashes"])
    assert not any(str(package.parent.parent).encode() in (package / name).read_bytes() for name in files)


def test_a_changed_byte_fails_make_check(package, tmp_path):
    copy = shutil.copytree(package, tmp_path / "copy")
    with (copy / "firmware/rtl/doubleae_core.v").open("r+b") as file:
        file.write(b"#")
    result = run("make", "check", cwd=copy)
    assert result.returncode != 0
    assert "doubleae_core.v: changed or missing" in result.stdout


def test_the_emulator_exports_only_its_factories(package):
    listing = run(tool("nm"), "-D", "--defined-only", package / "emulator/doubleae_emulator.so").stdout
    assert {line.split()[-1] for line in listing.splitlines()} == {"create_model", "destroy_model"}


def test_a_model_outlives_its_loader_only_by_nodelete(package, tmp_path):
    """`make check` has shown that it does."""
    copy = shutil.copytree(package, tmp_path / "copy", symlinks=True) / "emulator"
    (copy / "Makefile").write_text((copy / "Makefile").read_text().replace("-Wl,-z,nodelete", ""))
    (copy / "doubleae_emulator.so").resolve().unlink()
    assert run("make", cwd=copy).returncode == 0
    result = run("obj/check", 1, "./doubleae_emulator.so", "../vectors/vectors.hex", cwd=copy)
    assert result.returncode == -signal.SIGSEGV


def test_the_emulator_installs_under_the_name_of_its_firmware(package, tmp_path):
    prefix = tmp_path / "an external"
    assert run("make", f"PREFIX={prefix}", "install", cwd=package / "emulator").returncode == 0
    version = json.loads((package / "manifest.json").read_text())["hashes"]["firmware"][:8]
    plugin = prefix / f"lib64/doubleae_emulator_v{version}.so"
    assert run("obj/check", 1, plugin, "../vectors/vectors.hex", cwd=package / "emulator").returncode == 0


def test_another_layout_gets_every_wrapper_but_the_global_triggers_and_is_told_why(package):
    assert make_simulate(package, "hls") == ["ipbus", "axi", "emp"]
    reason = json.loads((package / "manifest.json").read_text())["wrappers_left_out"]["gt"]
    assert "are not the Global Trigger's" in reason
    assert reason in (package / "wrappers.md").read_text()
    assert not list(package.rglob("*gt*.vhd"))


def test_every_register_file_gives_lepton_pt_in_its_own_counts(package):
    for name in ("address_table.xml", "registers.h", "registers_pkg.vhd"):
        text = (package / f"registers/doubleae_{name}").read_text()
        assert ("counts of 0.5 GeV" in text, "in GeV" in text) == (True, False)
    words = json.loads((package / "registers/register_map.json").read_text())["words"]
    (word,) = (word for word in words if word["name"] == "lepton_pt")
    assert (word["value"] * word["lsb"], word["unit"]) == (SMALL.trigger.lepton_pt_gev, "GeV")
    assert "| 0.5 GeV | 0 to 2047.5 GeV | least leading-lepton pT" in (package / "interface.md").read_text()


def test_units_follow_the_formats():
    ports = interface(random_model(changed(OTHER_LAYOUT, "words", pt_lsb_gev=0.125), 0)[1], SMALL.firmware)
    assert ports.registers["lepton_pt"].description.endswith("in counts of 0.125 GeV")
    steps = [ports.event[name].step for name in ("jet1_pt", "met_pt", "muon1_eta", "jet1_phi", "towers")]
    assert steps == ["1 GeV", "0.25 GeV", "0.010875", "0.0872665 rad", "1"]


def test_two_models_of_one_name_run_side_by_side_in_either_order(package, tmp_path):
    other = unpack(make_project(tmp_path / "other", SMALL, seed=8), tmp_path)
    assert run("make", "-j2", cwd=other / "emulator").returncode == 0
    ours, theirs = ([root / "emulator/doubleae_emulator.so", root / "vectors/vectors.hex"] for root in (package, other))
    for first, second in ((ours, theirs), (theirs, ours)):
        assert run(package / "emulator/obj/check", 8, *first, *second).stdout == "16 instances, 0 mismatches\n"
    assert run(package / "emulator/obj/check", 1, ours[0], theirs[1]).returncode == 1


def test_ghdl_analyses_the_vhdl_and_its_constant_is_the_calibrated_port(package, tmp_path):
    check_vhdl(package, tmp_path)


def check_vhdl(package, tmp_path, name="doubleae"):
    registers = int((package / "vectors/vectors.hex").read_text().splitlines()[1].split()[1], 16)
    width = int(re.search(r"\| `registers_in` \| in \| (\d+)", (package / "interface.md").read_text())[1])
    (tmp_path / "probe.vhd").write_text(
        f"library ieee; use ieee.std_logic_1164.all; use work.{name}_registers_pkg.all; entity probe is end;\n"
        f'architecture a of probe is begin assert {name}_CALIBRATED = "{registers:0{width}b}" severity failure; end;'
    )
    names = (
        f"firmware/vhdl/{name}_pkg.vhd",
        f"registers/{name}_registers_pkg.vhd",
        f"firmware/vhdl/{name}_example.vhd",
    )
    for arguments in (["-a", *(package / file for file in names), "probe.vhd"], ["--elab-run", "probe"]):
        result = run(tool("ghdl"), *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stdout + result.stderr


def test_json_c_and_xml_give_the_same_registers(package, tmp_path):
    values = json.loads((package / "project/registers.json").read_text())["registers"]
    nodes = {
        node.get("id"): node for node in ElementTree.parse(package / "registers/doubleae_address_table.xml").getroot()
    }
    assert nodes["prescale1"].get("parameters") == f"default={values['prescales'][1]:#x}"
    assert (nodes["count3_high"].get("mask"), nodes["count3_high"].get("permission")) == ("0x000000ff", "r")
    assert len({node.get("address") for node in nodes.values()}) == len(nodes) == 27
    (tmp_path / "t.cpp").write_text(
        f'#include "doubleae_registers.h"\nstatic_assert(DOUBLEAE_THRESHOLD2_VALUE == {values["threshold2"]}, "");'
    )
    assert run("g++", "-fsyntax-only", "-I", package / "registers", tmp_path / "t.cpp").returncode == 0


@pytest.mark.slow
def test_handoffs_repeat_byte_for_byte_and_recalibration_keeps_the_firmware(built, tmp_path, stand_in_tools):
    first = dae.handoff(built, tmp_path / "a")
    moved = shutil.move(built, tmp_path / "elsewhere")
    shutil.rmtree(moved / "build")
    second = dae.handoff(moved, tmp_path / "b")
    assert Path(first["output"]).read_bytes() == Path(second["output"]).read_bytes()
    dae.calibrate(moved, efficiency=0.05)
    third = dae.handoff(moved, tmp_path / "b")
    assert third["firmware_sha256"] == first["firmware_sha256"]
    assert (third["sha256"] != first["sha256"], len(list((tmp_path / "b").iterdir()))) == (True, 2)


@pytest.mark.parametrize(
    ("section", "values", "message"),
    [
        ("firmware", {"count_bits": 20}, "csim are stale"),
        ("tolerances", {"min_loss_correlation": 1.0}, "float-agreement failed"),
    ],
)
def test_a_stale_or_failed_check_blocks_the_handoff(built, tmp_path, section, values, message):
    edit_design(built, section, **values)
    with pytest.raises(dae.CheckFailed, match=message):
        dae.handoff(built, tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_core_with_categories_is_handed_off_with_all_its_registers(gt_package, tmp_path):
    root = gt_package
    assert "16 instances, 0 mismatches" in run("make", "check", cwd=root).stdout
    nodes = {node.get("id"): node for node in ElementTree.parse(root / "registers/tiny_address_table.xml").getroot()}
    last = json.loads((root / "project/registers.json").read_text())["registers"]["further_thresholds"][-1][1]
    assert nodes["threshold2_c5"].get("parameters") == f"default={last:#x}"
    assert nodes["count3_c5_high"].get("description").endswith("region 3 in category 5 (2+ jets > 20 GeV, muon)")
    assert (
        dae.compare(root / "project", root / "vectors/vectors.hex", root / "vectors/expected_apx.txt")["verdict"]
        == "pass"
    )
    check_vhdl(root, tmp_path, "tiny")

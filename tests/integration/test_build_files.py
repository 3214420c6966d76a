"""What a board's build takes from the archive, and what the hand-off says of the board."""

import json
import re
import shutil
from fnmatch import fnmatch

import pytest

import doubleae_trigger as dae
from doubleae_trigger.base import file_digest
from doubleae_trigger.integration import Wrappers, write_board_files
from doubleae_trigger.integration._wrappers import WRAPPERS
from doubleae_trigger.project import load_trained, open_project, update_rtl
from tests.firmware.tools import reports
from tests.integration.boards import GLOBAL_TRIGGER
from tests.support import ROOT, SMALL, archived, changed, check, edit_design, run, tool

pytestmark = pytest.mark.xdist_group("firmware")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The board's files of the released cms-l1, without its Verilog."""
    folder = tmp_path_factory.mktemp("board_files")
    trained = load_trained(open_project(shutil.copytree(ROOT / "tests/released/format2_cms_l1", folder / "project")))
    write_board_files(trained, Wrappers(trained.design, 1), {"doubleae_core.v": b""}, folder / "files")
    return folder / "files"


def analysed(released, wrapper):
    return [released / name for name in (released / f"firmware/vhdl/{wrapper}.files").read_text().split()]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_ipbb_and_a_simulator_get_every_source_in_order(released, tmp_path, wrapper):
    expected = [released / "firmware/rtl/doubleae_core.v", *analysed(released, wrapper)]
    homes = {"src": "firmware/hdl", "addrtab": "addr_table"}  # where ipbb starts from
    text = (released / f"firmware/cfg/doubleae_{wrapper}.dep").read_text()
    listed = [
        (released / homes[command] / folder / name).resolve()
        for command, folder, name in reversed(re.findall(r"(src|addrtab) --cd (\S+) (\S+)", text))
    ]
    assert [path for path in listed if not path.is_file()] == []
    assert [path for path in listed if path.suffix in (".v", ".vhd")] == expected
    script = tmp_path / "simulator.tcl"
    commands = "".join(f"proc {name} args {{puts [lindex $args end]}}\n" for name in ("vlog", "vcom"))
    script.write_text(f"{commands}source {{{released}/firmware/sim/{wrapper}.tcl}}")
    assert run(tool("tclsh"), script).stdout.splitlines() == list(map(str, expected))


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_the_dep_file_for_vitis_takes_its_vhdl_in_place_of_our_verilog(released, wrapper):
    ours, theirs = (
        re.findall(r"src --cd (\S+) (\S+)", (released / f"firmware/cfg/doubleae_{wrapper}{form}.dep").read_text())
        for form in ("", "_vitis")
    )
    assert theirs == [("../hls/vhdl", "*.vhd") if folder == "../rtl" else (folder, name) for folder, name in ours]


@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_the_constraints_name_the_ports_that_the_top_has(released, wrapper):
    entity = analysed(released, wrapper)[-1].read_text().partition("port (")[2].partition("end entity")[0]
    ports = [name for names in re.findall(r"([\w, ]+) : (?:in|out) ", entity) for name in re.findall(r"\w+", names)]
    constraints = (released / f"firmware/vivado/{wrapper}.xdc").read_text()
    assert sorted(re.findall(r"create_clock .* -name (\w+)", constraints)) == sorted(WRAPPERS[wrapper].clocks)
    patterns = re.findall(r"NAME [=!][=~] ([\w*]+)", constraints)
    assert [each for each in patterns if not any(fnmatch(port, each) for port in ports)] == []


def test_the_bridges_constraint_matches_its_cells_at_any_depth_and_no_others(released):
    def text(name):
        return (released / f"firmware/vhdl/doubleae_{name}").read_text()

    patterns = re.findall(r"NAME =~ (\S+)\}", text("bridge.xdc"))
    signals = set(re.findall(r"\w+_(?:cdc|sync)\b", text("bridge.vhd")))
    assert len(signals) == len(patterns) == 6
    for slave in ("ipbus", "axi"):
        (label,) = re.findall(r"(\w+) : entity work.doubleae_bridge", text(f"{slave}_slave.vhd"))
        for signal in signals:
            assert sum(fnmatch(f"payload/slave/{label}/{signal}_reg", pattern) for pattern in patterns) == 1, signal
    assert [pattern for pattern in patterns if fnmatch("infra/bridge/asked_cdc_reg", pattern)] == []


def test_uhal_reads_the_payloads_address_table(released):
    import uhal

    uhal.disableLogging()
    payload = uhal.getDevice("board", "ipbusudp-2.0://127.0.0.1:1", f"file://{released}/registers/emp_payload.xml")
    assert payload.getNode("doubleae.prescale0").getAddress() == 2


def test_a_released_hand_offs_address_table_and_instances_still_work(released, tmp_path):
    assert (
        file_digest(released / "registers/doubleae_address_table.xml")
        == "74ce4aaacfe88cf65df70989291ea09c55184d40327d07bb628b1ca5850e13f9"
    )
    (tmp_path / "theirs.vhd").write_text(
        """library ieee; use ieee.std_logic_1164.all; use work.ipbus.all; use work.gtl_pkg.all;
        entity theirs is port (
            ipb_clk, ipb_rst, lhc_clk, lhc_rst, begin_lumi_section : in std_logic; ipb_in : in ipb_wbus;
            ipb_out : out ipb_rbus; bx_data : in bx_data_record; anomaly_bit : out std_logic); end;
        architecture a of theirs is begin
            anomaly : entity work.doubleae_gt generic map (false, 1) port map (
                ipb_clk, ipb_rst, ipb_in, ipb_out, lhc_clk, lhc_clk, lhc_rst, begin_lumi_section,
                bx_data.mu(2), bx_data.eg(2), bx_data.jet(2), bx_data.tau(2), bx_data.htt(2), bx_data.etm(2),
                bx_data.towercount(2), accept => anomaly_bit);
        end;"""
    )
    sources = released / "simulation/stand_ins.vhd", *analysed(released, "gt"), "theirs.vhd"
    result = run(tool("ghdl"), "--synth", "--std=93", "--out=none", *sources, "-e", "theirs", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "LATENCY : natural := 0" in (released / "firmware/vhdl/doubleae_gt.vhd").read_text()


@pytest.mark.parametrize(
    ("design", "named"),
    [
        (SMALL, ""),
        (changed(SMALL, "board", part="xcvu13p"), ""),
        (changed(SMALL, "board", part="xcku15p"), "the board has the xcku15p"),
        (GLOBAL_TRIGGER, "the Global Trigger's board has the xc7vx690t"),
        (changed(GLOBAL_TRIGGER, "firmware", part="xc7vx690tffg1927-2"), ""),
    ],
)
def test_a_part_that_is_not_the_boards_is_named(design, named):
    caution = Wrappers(design, 2).part_caution
    assert named in caution
    assert bool(caution) == bool(named)


def test_a_hand_off_gives_its_cautions_and_a_slow_core_blocks_it(built, without_plots, stand_in_tools, caplog):
    stored = json.loads((built / "registers.json").read_text())
    stored["registers"]["lepton_pt_code"] = 0
    (built / "registers.json").write_text(json.dumps(stored))
    edit_design(built, "board", part="xcku15p", latency_crossings=8)
    result = dae.handoff(built, built / "out")
    assert check(result, "alignment")["status"] == "pass"
    assert len(result["cautions"]) == 2
    assert json.loads(archived(result, "manifest.json"))["cautions"] == result["cautions"]
    for words in ("the board has the xcku15p", "a crossing with nothing in it"):
        assert words in caplog.text
        assert words in archived(result, "README.md")

    (folder := built / "reports").mkdir()
    (folder / "csynth.xml").write_text(reports.csynth_xml())  # 8 clocks, of which a crossing has 5
    assert check(dae.report(built, vendor=folder), "alignment")["status"] == "pass"
    edit_design(built, "board", latency_crossings=1)
    (folder / "csynth.xml").write_text(reports.csynth_xml() + "\n")  # of the source with the new pragma
    dae.report(built, vendor=folder)
    with pytest.raises(dae.CheckFailed, match=r"alignment failed .* the HLS core takes 2"):
        dae.handoff(built, built / "out")


def test_our_rtls_schedule_alone_can_fail_alignment(small, without_plots):
    edit_design(small, "firmware", clock_mhz=79.0)
    edit_design(small, "board", latency_crossings=1)
    update_rtl(load_trained(open_project(small)))
    failed = check(dae.report(small), "alignment")
    assert failed["status"] == "fail"
    assert "our RTL takes 2, and the HLS core is not measured" in failed["detail"]

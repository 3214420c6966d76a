import json
import logging
import re

import h5py
import pytest

import doubleae_trigger as dae
from doubleae_trigger.firmware.hls import _project as _hls
from doubleae_trigger.project import load_trained, open_project
from tests.support import check, edit_design, run, sample_particles, shared, snapshot, tool, write_h5

pytestmark = pytest.mark.xdist_group("firmware")


def test_the_report_says_what_ran_and_what_did_not(built):
    report = json.loads((built / "build/report.json").read_text())
    states = {entry["name"]: entry["status"] for entry in report["checks"]}
    assert [name for name, state in states.items() if state == "pass"] == ["csim", "float-agreement", "rate"]
    assert {states[name] for name in ("rtl-sim", "vendor-cosim", "timing", "budget")} == {"not-run"}
    assert (report["format"], report["figures"], check(report, "csim")["mismatches"]) == (1, [], 0)
    assert check(report, "csim")["events"] > 3000


def flip_last_bit(lines):
    return [*lines[:-1], f"{lines[-1][:-1]}{int(lines[-1][-1], 16) ^ 1:x}"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (flip_last_bit, "accept is"),
        (lambda lines: lines[:-1], "cut off"),
        (lambda lines: [*lines[:-1], lines[-1][:-1]], "cut off"),
        (lambda lines: [*lines, lines[-1]], "more clocks"),
        (lambda lines: ["doubleae-vectors 1 0"], "no vectors"),
        (lambda lines: [], "no vectors"),
        (None, "cannot be opened"),
    ],
)
def test_the_bench_fails_on_damaged_vectors(built, tmp_path, damage, message):
    folder = built / "build/hls"
    if damage:
        (tmp_path / "v.hex").write_text("\n".join(damage((folder / "vectors_short.hex").read_text().splitlines())))
    result = run(folder / "obj/bench", tmp_path / "v.hex")
    assert result.returncode == 1
    assert message in result.stdout


def test_a_flipped_bit_in_the_cpp_fails_the_build(small, monkeypatch):
    write_hls = _hls.write_hls

    def faulty(model, core, design, folder):
        write_hls(model, core, design, folder)
        path = folder / "src/networks/nnet_utils/nnet_code_gen.h"
        text, count = re.subn(r"(const int y0 = \()(-?\d+)", lambda m: f"{m[1]}{int(m[2]) ^ 4}", path.read_text())
        assert count
        path.write_text(text)

    monkeypatch.setattr(_hls, "write_hls", faulty)
    report = dae.hls(small)
    assert report["verdict"] == "fail"
    assert check(report, "csim")["mismatches"] > 0
    assert re.search(r"mismatch at event \d+: loss", check(report, "csim")["detail"])


@pytest.mark.slow
def test_a_flipped_bit_in_a_weight_of_the_core_fails_the_build(built):
    core = json.loads((built / "core.json").read_text())
    core["autoencoders"][0][-1]["weights"][0][0] ^= 1
    (built / "core.json").write_text(json.dumps(core))
    with pytest.raises(dae.InputError, match="belongs to another core"):
        dae.hls(built)
    dae.calibrate(built, efficiency=0.05)
    assert "stale" in check(dae.report(built), "csim")["detail"]
    csim = check(dae.hls(built), "csim")
    assert (csim["status"], csim["mismatches"] > 0) == ("fail", True)


def test_a_model_with_an_inexact_quantizer_is_refused_and_nothing_is_harmed(built):
    with h5py.File(built / "model.h5", "a") as file:
        file["quantized_twin/ae2_dense3"].attrs["kernel_quantizer"] = "quantized_bits(4,0,alpha='auto_po2')"
    before = snapshot(built)
    with pytest.raises(dae.InputError, match=r"ae2_dense3.*cannot be converted exactly"):
        dae.hls(built)
    assert snapshot(built) == before


def test_an_unchanged_project_is_not_built_again_and_a_touched_build_is_stale(built, caplog):
    with caplog.at_level(logging.INFO, "doubleae_trigger"):
        assert dae.hls(built)["verdict"] == "pass"
    assert "csim: up to date" in caplog.text
    (built / "build/hls/vectors.hex").write_text("")
    assert check(dae.report(built), "csim")["status"] == "not-run"


@pytest.mark.slow
def test_a_core_whose_outputs_are_never_negative_is_exact(separable):
    assert "typedef ap_ufixed" in next(
        line for line in (separable / "build/hls/src/networks/defines.h").read_text().splitlines() if "dense2_t" in line
    )
    assert check(dae.hls(separable), "csim")["mismatches"] == 0


def test_a_missing_compiler_is_named(small, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    with pytest.raises(dae.InputError, match="CXX is set to 'no-such-compiler'"):
        dae.hls(small)


@pytest.mark.slow
def test_the_users_events_join_the_vectors_and_the_sources_come_out_the_same(built, tmp_path):
    before = json.loads((built / "build/report.json").read_text())
    after = dae.hls(built, events=write_h5(tmp_path / "e.h5", sample_particles(123)))
    assert check(after, "csim")["events"] == check(before, "csim")["events"] + 123
    assert after["hashes"] == before["hashes"]


@pytest.mark.slow
def test_the_reference_core_is_exact_on_real_files(reference):
    names = ("cms_l1_2024_collisions.h5", "adc2021_first10.h5", "nanoaod_2015_ttbar.root", "nanoaod_dimuon.root")
    files = [shared(f"events/{name}") for name in names]
    edit_design(reference, "simulation", events=100)
    report = dae.hls(reference, events=files)
    assert (report["verdict"], check(report, "csim")["mismatches"]) == ("pass", 0)


def test_the_networks_add_fixed_point_values_whose_binary_point_is_moved(built):
    code = (built / "build/hls/src/networks/nnet_utils/nnet_code_gen.h").read_text().partition("adders on")[2]
    assert re.search(r"ap_u?fixed<\d+, \d+> v\d+ = .*nnet::bit_shift<\d>\(v\d+\)", code)
    assert "*" not in code


@pytest.mark.slow
def test_clang_with_libcxx_gives_the_same_bits_and_makes_no_multiplication_of_the_networks(small, monkeypatch):
    clang = tool("clang++")
    monkeypatch.setenv("CXX", f"{clang} -stdlib=libc++")
    assert check(dae.hls(small), "csim")["mismatches"] == 0
    options = [
        "-std=c++14",
        "-w",
        "-O2",
        "-mllvm",
        "-inline-threshold=100000",
        "-S",
        "-emit-llvm",
        "-o",
        "-",
        "-Iap_types",
    ]
    compiled = run(clang, *options, "doubleae_networks.cpp", cwd=small / "build/hls/src/networks").stdout
    assert (" = add " in compiled, " = mul " in compiled) == (True, False)


@pytest.mark.parametrize(
    ("clock_mhz", "crossings", "pragma"), [(40.0, 2, ["min=2 max=2"]), (200.0, 2, ["max=9"]), (200.0, 0, [])]
)
def test_a_pragma_asks_for_the_boards_latency(small, tmp_path, clock_mhz, crossings, pragma):
    from doubleae_trigger.model import build_model

    edit_design(small, "firmware", clock_mhz=clock_mhz)
    edit_design(small, "board", latency_crossings=crossings)
    trained = load_trained(open_project(small))
    model = build_model(trained.load_model().quantized_twin, trained.core.preprocessing.output)
    _hls.write_hls(model, trained.core, trained.design, tmp_path / "hls")
    assert re.findall(r"#pragma HLS LATENCY (.*)", (tmp_path / "hls/src/doubleae_core.cpp").read_text()) == pragma


def test_another_latency_of_the_board_makes_the_hls_stale(built):
    edit_design(built, "board", latency_crossings=3)
    assert "stale" in check(dae.report(built), "csim")["detail"]

import contextlib
import tomllib
from dataclasses import asdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

import doubleae_trigger as dae
from doubleae_trigger import InputError
from doubleae_trigger.base import digest
from doubleae_trigger.design import Design, design_text, load_design, parse_design
from doubleae_trigger.design._file import FORMAT
from doubleae_trigger.project import PAPER
from tests.support import REFERENCE, ROOT, changed


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "design.toml").write_bytes(text.encode(encoding))
    return load_design(tmp_path / "design.toml")


@pytest.mark.parametrize("design", [Design(), PAPER, changed(Design(), "events", dataset='a"\\\n$é')])
@pytest.mark.parametrize("all_settings", [False, True])
def test_a_written_design_reads_back(tmp_path, design, all_settings):
    assert load(tmp_path, design_text(design, all_settings=all_settings)) == design


def test_the_reference_preset_fits_on_a_page_unless_all_settings_are_asked_for(tmp_path):
    def count_keys(folder):
        tables = tomllib.loads((folder / "design.toml").read_text())
        return sum(len(table) if isinstance(table, dict) else 1 for table in tables.values())

    dae.init(tmp_path / "short")
    dae.init(tmp_path / "whole", all_settings=True)
    assert count_keys(tmp_path / "short") <= 50
    assert count_keys(tmp_path / "whole") > 120
    assert load_design(tmp_path / "short/design.toml") == load_design(tmp_path / "whole/design.toml")


def test_the_defaults_are_those_that_stored_designs_rely_on():
    """A file that leaves a key out means its default. To change one, raise the format and add a migration."""
    assert (FORMAT, digest(asdict(Design()))[:16]) == (4, "9caed0d57d27b369")


@pytest.mark.parametrize("all_settings", [False, True])
def test_a_design_that_was_cut_short_is_refused_or_still_the_same(all_settings):
    path = REFERENCE.with_name("cms-l1") / "design.toml"
    design = load_design(path)
    text = design_text(design, all_settings=all_settings)
    for length in range(0, len(text), 7 if all_settings else 1):
        with contextlib.suppress(InputError):
            assert parse_design(text[:length], path) == design


def test_a_released_design_that_lost_its_firmware_is_refused(tmp_path):
    text = (ROOT / "tests/released/format3_cms_l1/design.toml").read_text()
    with pytest.raises(InputError, match="seems to be cut short"):
        load(tmp_path, text[: text.index("[firmware]")])


@pytest.mark.parametrize("preset", ["reference", "cms-l1"])
def test_a_preset_has_the_first_seed_and_is_as_init_writes_it(preset):
    design = load_design(path := REFERENCE.with_name(preset) / "design.toml")
    assert (design.training.seed, design_text(design)) == (1, path.read_text())


def test_the_paper_preset_has_the_authors_weight_count():
    assert PAPER.n_weights == 231_040


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_byte_order_mark_crlf_and_blank_lines_change_nothing(tmp_path, encoding):
    assert load(tmp_path, design_text(PAPER).replace("\n", "\r\n\r\n"), encoding) == PAPER


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[network]\nlatnet = 3", "unknown key 'network.latnet'; did you mean 'latent'"),
        ("[netwrok]", "did you mean 'network'"),
        ("[training]\nlatent = 3", "did you mean 'network.latent'"),
        ("[network]\nlatent = '3'", "network.latent must be a whole number"),
        ("[network]\nlatent = true", "network.latent must be a whole number"),
        ("[network]\nhidden = 8", "network.hidden must be a list"),
        ("[network]\nhidden = [512, 512]\nsparsity = [0]", "the limits are 6 and 1,000,000"),
        ("[network]\nweight_bits = [4, 4]", "needs 1 or 4 values"),
        ("[trigger]\nefficiency = nan", "trigger.efficiency must be a number"),
        ("[trigger]\nefficiency = 2", "between"),
        ("[inputs]\ndrop = ['met_etta']", "did you mean 'met_eta'"),
        ("[firmware]\nname = 'a; exit'", "firmware.name must match"),
        ("[firmware]\nname = 'a__b'", "firmware.name must match"),
        ('[firmware]\nname = "a\\n"', "firmware.name must match"),
        ("[firmware]\npart = 'x}; exec ls {'", "firmware.part must match"),
        ("[firmware]\nreuse_factor = 2", "needs firmware.strategy"),
        ("[categories]\ncounts = ['jet']", "each of categories.counts must be a table"),
        ("[categories]\ncounts = [{objects = 'jets'}]", "did you mean 'jet'"),
        ("[categories]\ncounts = [{edge = [1]}]", "did you mean 'edges'"),
        ("[categories]\ncounts = [{edges = [2, 1]}]", "must rise from 1, and"),
        ("[categories]\ncounts = [{objects = 'muon', edges = [5]}]", "must rise from 1 to at most 4"),
        ("[categories]\ncounts = [{edges = [1, 2, 3, 4]}, {edges = [5, 6, 7]}]", "20 categories, and the limit is 16"),
        ("[trigger]\nrate_shares = [1, 2]", "a value for each of the 1 categories"),
        ("network = 3", "must be a table"),
        ("[network", "not valid TOML"),
    ],
)
def test_a_bad_setting_names_file_and_field(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as caught:
        load(tmp_path, "format = 1\n" + text)
    assert "design.toml" in str(caught.value)


@pytest.mark.parametrize(("text", "message"), [("format = 5", "format version 5.*upgrade"), ("", "lacks its format")])
def test_the_format_version_is_checked(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, text)


@given(st.data())
def test_a_mangled_design_is_read_or_refused_but_never_crashes(tmp_path, data):
    lines = design_text(Design(), all_settings=True).splitlines()
    index = data.draw(st.integers(0, len(lines) - 1))
    value = data.draw(
        st.sampled_from(["[]", "[[1]]", "{}", "-1", "1e999", "9" * 400, "''", "1979-05-27"]) | st.text(max_size=6)
    )
    lines[index] = lines[index].partition("=")[0] + "= " + value
    with contextlib.suppress(InputError):
        assert isinstance(load(tmp_path, "\n".join(lines)), Design)

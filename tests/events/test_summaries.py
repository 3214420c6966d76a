"""The summaries that the chip computes, and the choice of inputs."""

import numpy as np
import pytest

from doubleae_trigger.base import InputError
from doubleae_trigger.design import load_design
from doubleae_trigger.events import Summary, WordFormat
from doubleae_trigger.model import Provenance, core_digest, load_core, save_core
from tests.support import WITH_SUMMARIES, random_model, sample_words

FORM = WordFormat()


def test_each_summary_of_an_event_by_hand():
    event = FORM.empty(1)
    event[0, [1, 2, 5], 0] = 70, 20, 50  # two electrons and a muon
    event[0, 9:13, 0] = 207, 61, 60, 33  # jets; 60 counts are 30 GeV
    expected = {
        Summary("hardest"): 70,
        Summary("second"): 50,
        Summary("count"): 3,
        Summary("count", "jet", 30.0): 2,
        Summary("count", "jet", slots=3): 3,
        Summary("sum", "jet", 30.0): 207 // 8 + 61 // 8,
        Summary("sum", "lepton", slots=1): 70 // 8 + 50 // 8,
    }
    assert {summary: summary.in_layout(FORM).codes_in(event).item() for summary in expected} == expected
    assert Summary("sum", "jet").in_layout(FORM).scale.pt_lsb_gev == 4


def test_hardest_and_second_are_the_two_leading_leptons_of_real_events():
    words = sample_words(20_000, name="a4l_validation")
    by_pt = np.sort(words[:, 1:9, 0], axis=1)
    assert np.array_equal(Summary("hardest").in_layout(FORM).codes_in(words), by_pt[:, -1])
    assert np.array_equal(Summary("second").in_layout(FORM).codes_in(words), by_pt[:, -2])


def test_a_core_has_only_the_inputs_that_its_design_names_and_is_stored_with_them(tmp_path):
    core = random_model(WITH_SUMMARIES, 0)[1]
    names = [source.name for source in core.preprocessing.sources.each]
    assert names[:5] == ["met_pt", "jet1_pt", "jet1_eta", "jet1_phi", "lepton_hardest"]
    assert core.n_inputs == len(core.networks[0].layers[0].weights) == 4 + len(WITH_SUMMARIES.inputs.summaries)
    save_core(tmp_path / "core.json", core, Provenance({}, (), "", ((0,) * 57, (9,) * 57)))
    loaded, words = load_core(tmp_path / "core.json")[0], sample_words(500)
    assert core_digest(loaded) == core_digest(core)
    assert np.array_equal(loaded.losses(words), core.losses(words))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('use = ["jet1_tp"]', "inputs.use must name inputs, not 'jet1_tp'; did you mean 'jet1_pt'"),
        ("use = []", "leave the networks no input"),
        ('summaries = [{ kind = "hardest", objects = "jet" }]', "jet1_pt and jet2_pt; name them in inputs.use"),
        ('summaries = [{ kind = "count", objects = "tau" }]', "inputs.summaries counts 'tau', which words.collections"),
        ('summaries = [{ kind = "sum" }, { kind = "sum" }]', "two entries that give the same word"),
    ],
)
def test_bad_inputs_are_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "design.toml").write_text(f"format = 2\n[inputs]\n{text}\n")
    with pytest.raises(InputError, match=rf"design\.toml: .*{message}"):
        load_design(path)

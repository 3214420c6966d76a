import json

import numpy as np
import pytest

from doubleae_trigger import InputError
from doubleae_trigger.abcd import Tails, core_losses
from doubleae_trigger.design import Design
from doubleae_trigger.firmware._vectors import extreme_words
from doubleae_trigger.model import core_digest, load_core
from doubleae_trigger.project import load_trained, open_project
from tests.support import EIGHT_CATEGORIES, REFERENCE, changed, random_model, sample_words


def summary_by_the_manual(summary, event):
    """docs/objects.md, for the default layout."""
    electrons, muons, jets = event[3:15:3], event[15:27:3], event[27::3]
    if summary["kind"] == "hardest":
        return max(electrons[0], muons[0])
    if summary["kind"] == "second":
        return max(min(electrons[0], muons[0]), electrons[1], muons[1])
    collections = {"lepton": [electrons, muons], "jet": [jets]}[summary["objects"]]
    taken = [pt for each in collections for pt in each[: summary["slots"] or None] if pt > 2 * summary["above_gev"]]
    return len(taken) if summary["kind"] == "count" else sum(pt >> 3 for pt in taken)


def losses_by_the_manual(document, event, derived_words):
    """docs/formats.md, followed with Python's unbounded integers. test_derived.py checks the derived words."""
    pre, inputs = document["preprocessing"], []
    words = [(position % 3, word) for position, word in enumerate(event) if position not in pre.get("left_out", ())]
    words += [(0, summary_by_the_manual(summary, event)) for summary in pre.get("summaries", ())]
    words += [(None, word) for word in derived_words]
    for (field, word), table in zip(words, pre["table_of_input"], strict=True):
        if field is None:
            index = word
        elif field == 0:
            exponent = max(word.bit_length() - pre["pt_table_bits"], 0)
            index = (exponent << (pre["pt_table_bits"] - 1)) + (word >> exponent)
        else:
            bits = pre["words"]["eta_bits" if field == 1 else "phi_bits"]
            index = word % 2**bits >> (bits - pre["angle_table_bits"])
        inputs.append(pre["tables"][table][index])
    for layers in document["autoencoders"]:
        values = inputs
        for layer in layers:
            bits, signed = layer["output"]["bits"], layer["output"]["signed"]
            low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
            sums = [
                bias + sum(v * row[j] for v, row in zip(values, layer["weights"], strict=True))
                for j, bias in enumerate(layer["biases"])
            ]
            values = [min(max(total >> layer["shift"], low), high) for total in sums]
        limit = 2 ** (document["error_bits"] - 1)
        yield sum(min(max(x - y, -limit), limit - 1) ** 2 for x, y in zip(inputs, values, strict=True))


@pytest.mark.parametrize("project", [REFERENCE, EIGHT_CATEGORIES])
def test_numpy_evaluation_equals_whole_number_arithmetic(project):
    core, _ = load_core(project / "core.json")
    document = json.loads((project / "core.json").read_text())
    words = np.concatenate([sample_words(100), extreme_words(core, np.random.default_rng(3))[::4]])
    sources = core.preprocessing.sources
    derived = sources.codes_in(words)[:, core.n_inputs - len(sources.derived) :].tolist()
    events = zip(words.reshape(len(words), -1).tolist(), derived, strict=True)
    expected = [list(losses_by_the_manual(document, *event)) for event in events]
    assert core.losses(words).T.tolist() == expected


def test_a_saturated_event_is_in_the_signal_region():
    core, _ = load_core(REFERENCE / "core.json")
    registers = json.loads((REFERENCE / "registers.json").read_text())["registers"]
    losses = core.losses(np.tile(np.array([4095, 0, 0], np.int16), (1, 19, 1)))[:, 0]
    assert (losses > 10 * np.max(registers["further_thresholds"])).all()
    assert losses.max() <= core.loss.max_code


@pytest.mark.parametrize("lepton", [1, 5])
@pytest.mark.parametrize("pt_gev", [1000, 2047.5])
def test_a_lepton_and_met_at_the_tev_scale_are_in_the_signal_region(lepton, pt_gev):
    trained, words = load_trained(open_project(REFERENCE)), sample_words(3000)
    words[:, 1:9] = 0
    words[:, [0, lepton], 0] = 2 * pt_gev
    assert Tails(core_losses(trained.core, [words])).above(trained.registers.thresholds).value == len(words)


def test_widths_that_float32_cannot_hold_are_refused_by_layer():
    design = changed(changed(Design(), "network", weight_bits=(12,), sparsity=(0.0,)), "inputs", fraction_bits=10)
    with pytest.raises(ValueError, match="ae1_dense1 cannot be converted exactly"):
        random_model(design, 0)


def edited(tmp_path, edit):
    document = json.loads((REFERENCE / "core.json").read_text())
    edit(document)
    (tmp_path / "core.json").write_text(json.dumps(document))
    return load_core(tmp_path / "core.json")[0]


def test_the_digest_follows_the_arithmetic_alone(tmp_path):
    original = core_digest(edited(tmp_path, lambda d: None))
    assert core_digest(edited(tmp_path, lambda d: d["trained_with"].update(words_sha256="other"))) == original
    assert core_digest(edited(tmp_path, lambda d: d.update(error_bits=9))) != original


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda d: d.update(format=99), "format version 99"),
        (lambda d: d["categories"]["counts"].append({"edges": [3, 2]}), "must rise"),
        (lambda d: d["preprocessing"]["summaries"][0].update(kind="mean"), "summaries.kind cannot be 'mean'"),
        (lambda d: d["preprocessing"]["left_out"].pop(), "a table for each of 18 inputs"),
        (lambda d: d.pop("error_bits"), "lacks the field 'error_bits'"),
        (lambda d: d["autoencoders"].pop(), "two networks"),
        (lambda d: d["autoencoders"][0][1]["weights"].pop(), "ae1_dense2: weights of shape"),
        (lambda d: d["autoencoders"][1][0]["weights"][0].__setitem__(0, 999), "outside its format"),
        (lambda d: d["autoencoders"][1][0]["weights"][0].__setitem__(0, 0.5), "whole number"),
        (lambda d: d["autoencoders"][0][0].update(shift=11), "does not follow"),
        (lambda d: d["preprocessing"]["tables"][0].pop(), "entries"),
    ],
)
def test_a_damaged_core_is_refused(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, edit)

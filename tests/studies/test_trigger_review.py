import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import doubleae_trigger as dae
from doubleae_trigger.events import Menu, WordFormat
from doubleae_trigger.events._menu import Seed
from doubleae_trigger.model import _scorer
from doubleae_trigger.project import load_trained, open_project
from doubleae_trigger.review.reporting import review_notes, review_tables
from doubleae_trigger.review.reporting._review_tables import ladder_summary
from doubleae_trigger.studies import EventBatch, Rivals, _trigger_review
from doubleae_trigger.studies._trigger_review import trigger_review
from tests.separable import BY_FLAVOUR, make_separable, write_flavours
from tests.support import OTHER_LAYOUT, make_project, read_words, sample_words

MENU = Menu((Seed("met", 200.0),))
INPUT_HZ = 1e5


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return load_trained(open_project(make_separable(tmp_path_factory.mktemp("review") / "p", design=BY_FLAVOUR)))


@pytest.fixture(scope="module")
def words(trained):
    """A tenth have a lepton that is too soft."""
    found = read_words(write_flavours(trained.folder.parent / "e.npy", 8, n=120_000))
    found[::10, 1:9, 0] = np.minimum(found[::10, 1:9, 0], 20)
    return found


@pytest.fixture(autouse=True)
def _small_blocks(monkeypatch):
    monkeypatch.setattr(_trigger_review, "FIRST_EVENTS", 40_000)
    monkeypatch.setattr(_trigger_review, "FITTED_BATCHES", 2)
    monkeypatch.setattr(_trigger_review, "_BLOCK_EVENTS", 15_000)


def reviewed(trained, words, signals=None, pile_up=None, peer=None, menu=None):
    spans = (slice(start, start + 7000) for start in range(0, len(words), 7000))
    batches = (
        EventBatch(words[s], None if pile_up is None else pile_up[s], {} if peer is None else {"x": peer[s]})
        for s in spans
    )
    design = replace(trained.design, menu=menu or trained.design.menu)
    return trigger_review(trained.core, trained.registers, design, batches, signals or {})


def passing(trained, words, thresholds=None):
    """Each autoencoder's bit."""
    pairs = np.array(thresholds or trained.registers.thresholds)
    return trained.core.losses(words) > pairs[trained.core.category(words)].T


def has_lepton(words):
    return words[:, 1:9, 0].max(axis=1) >= 46


def harder(words):
    signal = words[:3000].copy()
    signal[:, [0, 9], 0] = signal[:, [0, 9], 0] * 1.5
    return signal


def point(points, name):
    (found,) = (each for each in points if each["name"] == name)
    return found


def test_total_and_pure_rates_and_every_baseline_equal_direct_counts(trained, words):
    rng, signal = np.random.default_rng(0), harder(words)
    peer, own = rng.normal(size=len(words)), rng.normal(2, size=len(signal))
    review = reviewed(trained, words, {"s": EventBatch(signal, peers={"x": own})}, peer=peer, menu=MENU)
    first_batches = words[:14_000]
    rivals = Rivals.fit_to(WordFormat(), [(first_batches[has_lepton(first_batches)], None)])
    cuts = {"working point": None, "at 1%": review["ladder"][0]["thresholds"]}
    for kind, most_met in (("total", np.inf), ("pure", 400)):
        counts, of_signal = (has_lepton(w) & (w[:, 0, 0] <= most_met) for w in (words, signal))
        for name, thresholds in cuts.items():
            found, n = point(review[kind], name), (passing(trained, words, thresholds).all(axis=0) & counts).sum()
            assert found["rate_hz"]["value"] == pytest.approx(n / len(words) * INPUT_HZ)
            assert found["rate_hz"]["sigma"] == pytest.approx(n**0.5 / len(words) * INPUT_HZ, rel=0.05)
            kept = {method: value["value"] for method, value in found["signals"]["s"].items()}
            assert kept["firmware"] == (passing(trained, signal, thresholds).all(axis=0) & of_signal).mean()
            assert kept["peer x"] == ((own > np.sort(peer[counts])[-n]) & of_signal).mean()
            scores, cut = rivals.or_of_cuts(signal), np.sort(rivals.or_of_cuts(words[counts]))[-n]
            assert ((scores > cut) & of_signal).mean() <= kept["OR of cuts"] <= ((scores >= cut) & of_signal).mean()
    assert point(review["pure"], "at 1%")["events"] < 0.8 * point(review["total"], "at 1%")["events"]


def test_a_peer_whose_scores_all_tie_passes_at_random(trained, words):
    signal = EventBatch(words[1:10], peers={"x": np.ones(9)})
    found = point(reviewed(trained, words, {"s": signal}, peer=np.ones(len(words)))["total"], "working point")
    assert found["signals"]["s"]["peer x"]["value"] == pytest.approx(found["events"] / has_lepton(words).sum())


def test_the_ladder_counts_every_event_and_goes_as_far_as_they_reach(trained, words):
    review, selected = reviewed(trained, words), words[has_lepton(words)]
    assert [rung["efficiency"] for rung in review["ladder"]] == [1e-2, 5e-3, 2e-3, 1e-3, 5e-4, 2e-4, 1e-4]
    category = trained.core.category(selected)
    for rung in review["ladder"]:
        one, two = passing(trained, selected, rung["thresholds"])
        regions = [np.bincount((one + 2 * two)[category == c], minlength=4) for c in range(2)]
        assert rung["closure"]["observed"] == (one & two).sum()
        assert rung["counted_efficiency"]["value"] == (one & two).mean()
        assert rung["closure"]["predicted"] in (None, pytest.approx(sum(n[1] * n[2] / n[0] for n in regions)))
    assert review["ladder"][0]["counted_efficiency"]["value"] == pytest.approx(0.01, rel=0.15)
    assert review["closes_down_to"] <= 5e-4
    assert (review["pure"], review["pile_up"]) == (None, None)
    assert "no pure rates" in " ".join(review_notes(review))


def test_correlated_losses_fail_the_ladder(trained, tmp_path):
    review = reviewed(trained, read_words(write_flavours(tmp_path / "e.npy", 6, 60_000, correlations=(0.2, 0.2))))
    assert (review["closes_down_to"], review["ladder"][0]["closure"]["closes"]) == (None, False)
    assert "misses at 1%" in ladder_summary(review)


def test_a_fault_in_the_far_tail_ends_the_closing_rungs(trained, words):
    planted = words.copy()
    planted[1::2000, [0, 9], 0] = 2000
    review = reviewed(trained, planted)
    lowest = review["closes_down_to"]
    assert 2e-3 <= lowest <= 1e-2
    assert next(rung for rung in review["ladder"] if rung["efficiency"] < lowest)["closure"]["closes"] is False


def test_bins_of_pile_up_follow_an_ordered_stream_and_show_where_closure_breaks(trained, words):
    pile_up, planted = np.linspace(20, 70, len(words)), words.copy()
    planted[-3000:, 9, 0] = planted[-3000:, 0, 0]
    pile_up[:100] = np.nan
    found, selected = reviewed(trained, planted, pile_up=pile_up)["pile_up"], has_lepton(planted)
    one, two = passing(trained, planted)
    kept = (100 / np.array(trained.registers.prescales))[one + 2 * two] * selected
    assert (found["variable"], sum(each["events"] for each in found["bins"])) == ("pile-up", len(words) - 100)
    for each in found["bins"]:
        rows = (pile_up >= each["low"] - 0.5) & (pile_up < each["high"] + 0.5)
        assert each["signal_region_hz"]["value"] == pytest.approx((one & two & selected)[rows].mean() * INPUT_HZ)
        assert each["accepted_hz"]["value"] == pytest.approx(kept[rows].mean() * INPUT_HZ)
    assert [each["closure"]["working point"]["closes"] for each in found["bins"]] == [True] * 6 + [False]


def test_turn_on_curves_equal_direct_counts(trained, words):
    signal = harder(words)
    turn_ons = reviewed(trained, words, {"s": EventBatch(signal)})["turn_ons"]
    for variable, slots in (("HT", [9]), ("MET", [0]), ("leading pT", [1, 5, 9])):
        found = turn_ons[variable]
        for events, shares in ((words, found["background"]), (signal, found["signals"]["s"])):
            kept = passing(trained, events).all(axis=0) & has_lepton(events)
            place = np.digitize(events[:, slots, 0].max(axis=1) / 2, found["edges_gev"]) - 1
            wanted = [kept[place == i].mean() if (place == i).sum() >= 10 else None for i in range(len(shares))]
            assert [share and share["value"] for share in shares] == wanted


def test_a_veto_leaves_taken_events_in_the_total_and_towers_stand_in_for_pile_up(tmp_path, monkeypatch):
    trained = load_trained(open_project(make_project(tmp_path / "p", OTHER_LAYOUT)))
    form = trained.core.form
    words = sample_words(30_000, form)
    assert reviewed(trained, words)["pile_up"] is None
    words[:, form.find("towers").start, 0] = np.arange(len(words)) % 500
    words[::3, form.find("taken").start, 0] = 1
    review = reviewed(trained, words, {"taken": EventBatch(words[::3])})
    above, free = passing(trained, words).all(axis=0), trained.preselection.selects(words)
    total, pure = (point(review[kind], "working point") for kind in ("total", "pure"))
    assert (total["events"], pure["events"], review["selected"]) == (above.sum(), (above & free).sum(), free.sum())
    assert [p["signals"]["taken"]["firmware"]["value"] for p in (total, pure)] == [above[::3].mean(), 0]
    bins = review["pile_up"]["bins"]
    assert review["pile_up"]["variable"] == "tower count"
    assert sum(each["closure"]["working point"]["observed"] for each in bins) == pure["events"]
    monkeypatch.setattr(_scorer, "COMPILED_FROM_EVENTS", 10_000)
    assert reviewed(trained, words, {"taken": EventBatch(words[::3])}) == review


def test_a_handful_of_events_are_too_few_and_none_are_refused(trained, words):
    review = reviewed(trained, words[:1], {"s": EventBatch(words[:50])}, pile_up=np.ones(1))
    (found,) = review["total"]
    assert (review["ladder"], found["rate_hz"], found["signals"]["s"]["OR of cuts"]) == ([], None, None)
    assert "too few events" in next(review_tables(review)).title
    with pytest.raises(dae.InputError, match="no background events"):
        reviewed(trained, words[:0])
    with pytest.raises(dae.InputError, match="some events have scores"):
        reviewed(trained, words, {"s": EventBatch(words[:50])}, peer=np.ones(len(words)))


def test_memory_does_not_grow_with_the_events(trained, words):
    def peak(batches):
        stream = (EventBatch(words[:20_000], np.arange(20_000) % 70) for _ in range(batches))
        tracemalloc.start()
        try:
            assert trigger_review(trained.core, trained.registers, trained.design, stream, {})["events"] > 0
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(40) < peak(4) + 500_000


def test_the_excess_is_what_a_little_signal_adds_to_observed_less_predicted(trained, words):
    def excess(events, weights):
        one, two = passing(trained, events)
        cells = trained.core.category(events) * 4 + one + 2 * two
        regions = np.bincount(cells, weights * has_lepton(events), 8).reshape(2, 4)
        return sum(n[3] - n[1] * n[2] / n[0] for n in regions)

    only_met = words[:3000].copy()
    only_met[:, 0, 0] *= 4
    found = point(
        reviewed(trained, words, {"both": EventBatch(harder(words)), "met": EventBatch(only_met)})["total"],
        "working point",
    )
    for name, signal in (("both", harder(words)), ("met", only_met)):
        weights = np.repeat([1, 1 / 3000], [len(words), 3000])
        added = excess(np.concatenate([words, signal]), weights) - excess(words, 1)
        assert found["excess"][name]["value"] == pytest.approx(added, abs=1e-4)
    # A signal that only one autoencoder sees is kept often, and predicts itself.
    assert found["signals"]["met"]["firmware"]["value"] > 0.15
    assert abs(found["excess"]["met"]["value"]) < 3 * found["excess"]["met"]["sigma"] < 0.03


def test_at_the_accepted_rate_a_baseline_passes_as_much_background_as_the_core(trained, words):
    review = reviewed(trained, words, {"background": EventBatch(words)})
    accepted = review["accepted"]
    assert accepted["rate_hz"]["value"] > 3 * point(review["total"], "working point")["rate_hz"]["value"]
    kept = {name: found["value"] for name, found in accepted["signals"]["background"].items()}
    share = pytest.approx(accepted["rate_hz"]["value"] / INPUT_HZ)
    assert kept == {"firmware": share, "OR of cuts": share, "Mahalanobis": share}

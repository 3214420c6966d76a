"""The two baselines, against their definitions."""

import numpy as np
import pytest
from sklearn.covariance import ShrunkCovariance

from doubleae_trigger.events import GLOBAL_TRIGGER, WordFormat
from doubleae_trigger.studies import Rivals
from doubleae_trigger.studies._rivals import cut_quantities
from tests.support import sample_words

FORM = WordFormat()


def seven_quantities(words):
    pt = words[..., 0] / 2
    leptons = -np.sort(-pt[:, 1:9])
    return np.array([pt[:, 9:].sum(axis=1), pt[:, 0], pt[:, 9], pt[:, 12], *leptons.T[:3]])


@pytest.mark.parametrize("share", [0.01, 0.001])
def test_a_cut_on_the_or_of_cuts_passes_the_events_in_the_top_share_of_any_quantity(share):
    background, signal = sample_words(100_000), sample_words(2000, name="a4l_validation")
    rivals = Rivals.fit_to(FORM, [(background[:999], None), (background[999:], None)])
    pairs = zip(np.sort(seven_quantities(background), axis=1), seven_quantities(signal), strict=True)
    reaching = np.array([len(rising) - np.searchsorted(rising, values) for rising, values in pairs])
    passes = (reaching <= share * len(background)).any(axis=0)
    assert 0.1 < passes.mean() < 0.9
    assert np.array_equal(rivals.or_of_cuts(signal) > -np.log(share) - 1e-6, passes)


def test_events_beyond_all_the_background_still_come_in_their_order():
    background = sample_words(2000)
    events = np.repeat(background[:1], 3, axis=0)
    events[:, 0, 0] = 2000, 3000, 4000
    assert (np.diff(Rivals.fit_to(FORM, [(background, None)]).or_of_cuts(events)) > 0).all()


def test_a_level1_layout_is_cut_on_its_egammas_muons_and_taus_apart():
    event = GLOBAL_TRIGGER.empty(1)
    for kind, codes in {"met": [20], "ht": [700], "jet": [90, 80, 70, 60], "electron": [50, 40, 30]}.items():
        event[0, GLOBAL_TRIGGER.find(kind).start + np.arange(len(codes)), 0] = codes
    event[0, GLOBAL_TRIGGER.find("muon").start + np.arange(3), 0] = 7, 11, 9  # a muon's word is one more
    event[0, GLOBAL_TRIGGER.find("tau").start, 0] = 66
    assert cut_quantities(event, GLOBAL_TRIGGER)[:, 0].tolist() == [350, 10, 45, 30, 25, 20, 5, 4, 3, 33, 0]


def test_the_distance_is_that_of_twelve_standardised_quantities_with_a_shrunk_covariance():
    words = sample_words(5000)
    pt, eta, phi = np.moveaxis(FORM.kinematics(words), 2, 0)
    columns = [np.log1p(pt[:, 0])]
    for own in (pt[:, 1:5], pt[:, 5:9], pt[:, 9:]):
        columns += [(own > 0).sum(axis=1), np.log1p(own.sum(axis=1)), np.log1p(own[:, 0])]
    columns.append(np.abs((pt * np.exp(1j * phi))[:, 1:].sum(axis=1)) / pt[:, 1:].sum(axis=1))
    opening = np.cosh(eta[:, 1:9, None] - eta[:, None, 1:9]) - np.cos(phi[:, 1:9, None] - phi[:, None, 1:9])
    columns.append(np.log1p(np.sqrt(np.einsum("ni,nj,nij->n", pt[:, 1:9], pt[:, 1:9], opening))))
    table = np.column_stack(columns)
    table = (table - table.mean(axis=0)) / table.std(axis=0)
    expected = ShrunkCovariance(shrinkage=0.1).fit(table).mahalanobis(table)
    rivals = Rivals.fit_to(FORM, [(words[:99], None), (words[99:], None)])
    assert rivals.distance(words) == pytest.approx(expected, rel=0.01)


def test_a_weight_counts_as_that_many_events():
    words = sample_words(3000)
    weights = np.random.default_rng(0).integers(1, 4, len(words))
    weighted = Rivals.fit_to(FORM, [(words, weights.astype(float))])
    repeated = Rivals.fit_to(FORM, [(np.repeat(words, weights, axis=0), None)])
    assert weighted.or_of_cuts(words) == pytest.approx(repeated.or_of_cuts(words))
    assert weighted.distance(words) == pytest.approx(repeated.distance(words))

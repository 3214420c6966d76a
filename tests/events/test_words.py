import numpy as np

from doubleae_trigger.events import ADC2021, JETS, arrange
from doubleae_trigger.events._words import digitise_objects, leading_lepton_pt


def one(pt, eta, phi):
    return digitise_objects(np.array([[[pt, eta, phi]]]), JETS)[0, 0].tolist()


def test_values_round_to_the_nearest_count():
    assert one(23.2, -0.1, np.pi / 2) == [46, -2, 36]


def test_pt_and_eta_saturate_and_never_wrap():
    assert one(2048.0, 6.0, 0) == [4095, 127, 0]
    assert one(1e300, -1e300, 0) == [4095, -128, 0]


def test_phi_goes_round():
    assert [one(1, 0, phi)[2] for phi in (np.pi, -np.pi, 1.5 * np.pi, 2 * np.pi)] == [-72, -72, -36, 0]


def test_half_way_points_round_alike_in_both_precisions():
    muon_grid = np.arange(-256, 256)[:, None, None] * np.array([0, 0.010875, 2 * np.pi / 576])
    expected = (np.arange(-256, 256) + 2) // 4
    for dtype in (np.float32, np.float64):
        words = digitise_objects(muon_grid.astype(dtype), JETS)
        assert np.array_equal(words[:, 0, 1], expected)
        assert np.array_equal(words[:, 0, 2], expected)


def test_empty_slots_lose_their_angles_and_go_last():
    words = np.zeros((1, 19, 3), np.int16)
    words[0, 9:12] = [[0, 5, 5], [30, 1, 2], [80, 3, 4]]
    assert arrange(words, ADC2021, sort=True)[0, 9:12].tolist() == [[80, 3, 4], [30, 1, 2], [0, 0, 0]]


def test_the_leading_lepton_is_no_jet_and_no_met():
    words = np.zeros((1, 19, 3), np.int16)
    words[0, [0, 3, 8, 9], 0] = 900, 40, 50, 800
    assert leading_lepton_pt(words, ADC2021).tolist() == [50]

import numpy as np
import pytest

from doubleae_trigger import InputError
from doubleae_trigger.abcd import (
    Spectrum,
    Tails,
    Tolerance,
    calibrate_registers,
    closure,
    efficiency_for_rate,
    paper_significance,
    significance_with_uncertainty,
)
from doubleae_trigger.design import Design, Firmware, Trigger
from doubleae_trigger.events import NO_CATEGORIES
from doubleae_trigger.studies._sensitivity import auc

N = 400_000


def calibrate(losses, efficiency, bits=28, **trigger):
    design = Design(categories=NO_CATEGORIES, trigger=Trigger(**trigger), firmware=Firmware(prescale_bits=bits))
    return calibrate_registers(Tails([losses]), losses.shape[1], efficiency, design, 0)


@pytest.fixture(scope="module")
def losses():
    return (np.random.default_rng(0).exponential(size=(2, N)) * [[1000], [3000]]).astype(int)


def test_both_autoencoders_pass_equal_shares_and_together_the_target(losses):
    neither, only1, only2, both = calibrate(losses, 0.001).region_events
    assert both == pytest.approx(400, abs=2)
    assert only1 == pytest.approx(only2, rel=0.005)
    assert neither + only1 + only2 + both == N


def test_the_rate_is_right_for_correlated_losses_too(losses):
    correlated = np.stack([losses[0] + losses[1], losses[1]])
    assert calibrate(correlated, 0.01).efficiency == pytest.approx(0.01, rel=0.01)


def test_a_run_of_tied_losses_passes_whole_or_not_at_all():
    tails = Tails([np.array([[1] * 70 + [2] * 20 + [3] * 10])])
    assert [tails.passing(share)[0][0] for share in (0.01, 0.12, 0.19, 0.21, 0.9)] == [3, 2, 2, 1, 1]


def test_coarse_losses_get_the_nearest_efficiency(losses):
    coarse = losses // [[100], [300]]
    result = calibrate(coarse, 0.01)
    passed = (coarse[0] > result.registers.threshold1) & (coarse[1] > result.registers.threshold2)
    assert result.efficiency == passed.mean() == pytest.approx(0.01, rel=0.11)


@pytest.mark.parametrize(("ratio", "times"), [(1.0, 10), (3**0.5, 4)])
def test_parity_costs_ten_times_the_efficiency_and_equal_counts_four(losses, ratio, times):
    result = calibrate(losses, 0.001, precision_ratio=ratio)
    assert result.accepted_share == pytest.approx(times * result.efficiency, rel=0.002)
    assert result.precision_ratio == pytest.approx(ratio, rel=0.002)
    assert result.registers.prescales[3] == 100


def test_a_region_with_too_few_events_is_kept_whole(losses):
    assert calibrate(losses, 0.1).registers.prescales[1:] == (100, 100, 100)


def test_a_rate_becomes_the_efficiency_that_gives_it(losses):
    efficiency = efficiency_for_rate(2500, 1e5, 1.0)
    assert calibrate(losses, efficiency, input_rate_hz=1e5).rate_hz == pytest.approx(2500, rel=0.01)


def test_impossible_requests_are_refused(losses):
    with pytest.raises(InputError, match=r"too few events.*10,000,000 are needed"):
        calibrate(losses, 1e-6)
    with pytest.raises(InputError, match="tie"):
        calibrate(np.ones((2, 10_000), int), 0.01)
    with pytest.raises(InputError, match=r"firmware\.prescale_bits"):
        calibrate(losses, 0.001, bits=12)
    with pytest.raises(InputError, match="below the 100 Hz"):
        efficiency_for_rate(200, 100, 1.0)


def in_categories(losses, sizes, **trigger):
    """Eight, of which each has larger losses than the one before."""
    events = [part * (1 + index) for index, part in enumerate(np.split(losses, np.cumsum(sizes), axis=1)[:-1])]
    return calibrate_registers(Tails(events), sum(sizes), 0.01, Design(trigger=Trigger(**trigger)), 0)


SIZES = [100_000, 80_000, 60_000, 50_000, 40_000, 30_000, 20_000, 10_000]


def test_categories_get_equal_efficiency_or_their_chosen_share_of_the_rate(losses):
    def expected(calibration):
        neither, only1, only2, _ = np.transpose(calibration.category_events)
        return only1 * only2 / neither

    assert expected(in_categories(losses, SIZES)) / SIZES == pytest.approx(0.01, rel=0.1)
    chosen = in_categories(losses, SIZES, rate_shares=(1, 1, 1, 1, 1, 1, 1, 3))
    assert expected(chosen) == pytest.approx(390 * np.array([1, 1, 1, 1, 1, 1, 1, 3]), rel=0.1)
    assert chosen.efficiency == pytest.approx(0.01, rel=0.002)
    with pytest.raises(InputError, match=r"rate_shares asks for 3\d% of category 7"):
        in_categories(losses, SIZES, rate_shares=(1, 1, 1, 1, 1, 1, 1, 30))


@pytest.mark.parametrize(
    ("sizes", "message"),
    [
        ([*SIZES[:7], 50], r"7 \(3\+ jets, muon\).*merge it with '2 jets, muon' \(remove 3 from the edges for 'jet'"),
        ([0, 0, *SIZES[2:]], r"0 \(0 jets, electron\).*merge it with '1 jet, electron' \(remove 1 from"),
        ([9000, 0] * 4, r"merge it with '0 jets, electron' \(set categories\.lepton_flavour to false"),
    ],
)
def test_a_category_with_too_few_events_is_told_what_to_merge(losses, sizes, message):
    with pytest.raises(InputError, match=message):
        in_categories(losses, sizes)


def test_categories_are_predicted_each_for_itself():
    counts = np.array([[8100, 900, 900, 100], [2500, 2500, 2500, 2500], [0, 0, 0, 0]])
    assert closure(counts).ratio == 1
    assert closure(counts.sum(axis=0)).ratio > 2


def test_closure_is_observed_over_the_abcd_product():
    result = closure([10_000, 1000, 2000, 300])
    assert (result.predicted, result.ratio) == (200, 1.5)
    assert not result.holds(Tolerance(0.025, 2.5))
    assert closure([10_000, 1000, 2000, 220]).holds(Tolerance(0.025, 2.5))
    assert closure([10_000, 100, 100, 2]) is None
    assert closure([10_000, 0, 100, 50]) is None


def test_significances():
    assert paper_significance(100, 80) == 2
    assert paper_significance(70, 80) == 0
    assert significance_with_uncertainty(10_300, 10_000, 100) == pytest.approx(300 / 2**0.5 / 100, rel=0.01)
    assert significance_with_uncertainty(0, 5, 1) < 0


def test_auc_counts_ties_as_half():
    assert auc(Spectrum(np.array([1, 2, 3, 4])), Spectrum(np.array([3, 5])))["value"] == (2.5 + 4) / 8

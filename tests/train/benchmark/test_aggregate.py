import numpy as np
import pytest
from scipy.stats import bootstrap, mannwhitneyu, ttest_1samp, ttest_ind

from cora_train.benchmark import aggregate


def interquartile_mean(scores, **options):
    """Of one run in each world."""
    return aggregate.interquartile_mean(scores[:, None], **options)


def middle_half(*worlds, axis=-1):
    ordered = np.sort(np.concatenate(worlds, axis=-1), axis=-1)
    quarter = ordered.shape[-1] // 4
    return ordered[..., quarter:-quarter].mean(axis=-1)


@pytest.mark.parametrize("shape", [(5, 8), (3, 7)])
def test_it_agrees_with_scipys_bootstrap_of_independent_samples(shape):
    rng = np.random.default_rng(1)
    scores = rng.exponential(size=shape) + 2 * rng.normal(size=(shape[0], 1))
    low, high = bootstrap(
        tuple(scores), middle_half, method="percentile", random_state=rng
    ).confidence_interval
    ours = interquartile_mean(scores)
    assert ours.value == pytest.approx(middle_half(*scores))
    assert ours[1:] == pytest.approx((low, high), abs=0.04 * (high - low))


def test_differences_between_worlds_do_not_widen_the_interval():
    assert interquartile_mean(np.arange(4.0)[:, None].repeat(5, axis=1)) == (1.5, 1.5, 1.5)


def test_one_trial_gives_no_interval():
    assert np.isnan(interquartile_mean(np.arange(4.0)[:, None])[1:]).all()


def test_copies_of_a_world_do_not_narrow_the_interval_by_seed():
    one = np.random.default_rng(0).normal(size=(1, 12))
    copies, alone = one.repeat(9, axis=0), interquartile_mean(one)
    width = alone.high - alone.low
    assert interquartile_mean(copies, by_seed=True) == pytest.approx(alone, abs=0.04 * width)
    assert np.ptp(interquartile_mean(copies)) < width / 2


def test_with_one_source_of_luck_the_intervals_are_students_and_welchs():
    rng = np.random.default_rng(0)
    trials, runs, other_runs = rng.normal(size=9), rng.normal(size=5), 3 * rng.normal(size=3)
    assert aggregate.mean(trials[None])[1:] == pytest.approx(
        ttest_1samp(trials, 0).confidence_interval()
    )
    one, other = runs[:, None] + trials, other_runs[:, None] + trials
    assert aggregate.difference(one, other)[1:] == pytest.approx(
        ttest_ind(runs, other_runs, equal_var=False).confidence_interval()
    )


@pytest.mark.parametrize("spread_of_runs", [0.0, 0.3, 3.0])
def test_the_interval_covers_the_luck_of_training_and_of_the_trials(spread_of_runs):
    rng, covered = np.random.default_rng(0), []
    for _ in range(600):
        luck = spread_of_runs * rng.normal(size=(5, 1)) + rng.normal(size=16)
        _, low, high = aggregate.mean(luck + 0.3 * rng.normal(size=(5, 16)))
        covered.append(low < 0 < high)
    assert 0.925 < np.mean(covered) < 0.98


def test_the_bootstraps_resample_the_runs():
    runs = np.array([0.0, 0, 1, 1, 1])[None, :, None].repeat(4, axis=2)
    half = np.full((1, 1, 4), 0.5)
    chance, low, high = aggregate.probability_of_improvement(runs, half)
    assert chance == pytest.approx(mannwhitneyu(runs.ravel(), half.ravel()).statistic / (20 * 4))
    assert (low, high) == pytest.approx((0.2, 1.0))  # The quantiles of Binomial(5, 0.6) / 5.
    assert aggregate.interquartile_mean(runs)[1:] == (0, 1)

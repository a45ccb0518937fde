"""Scores over many worlds, after Agarwal et al. (2021), whose library is rliable."""

import numpy as np
from scipy.stats import trim_mean

from cora_gym.utils.checks import Array
from cora_train.compare.stats import Estimate

_RESAMPLES, _SCORES_AT_ONCE = 10_000, 2_000_000


def interquartile_mean(scores: Array, *, by_seed: bool = False) -> Estimate:
    """The mean of the middle half of (worlds, trials) scores, with a 95% percentile interval.

    The bootstrap is stratified: it keeps the worlds, and resamples the trials within each. That
    takes the worlds to be independent. `by_seed` resamples the same trials in all of them.
    """
    value, (worlds, trials) = float(trim_mean(scores.ravel(), 0.25)), scores.shape
    if trials < 2:
        return Estimate(value, np.nan, np.nan)
    rng, at_once, means = np.random.default_rng(0), max(_SCORES_AT_ONCE // scores.size, 1), []
    for start in range(0, _RESAMPLES, at_once):
        count = min(at_once, _RESAMPLES - start)
        picks = rng.integers(trials, size=(count, 1 if by_seed else worlds, trials))
        resampled = scores[np.arange(worlds)[:, None], picks].reshape(len(picks), -1)
        means.append(trim_mean(resampled, 0.25, axis=1))
    return Estimate(value, *np.percentile(np.concatenate(means), [2.5, 97.5]).tolist())


def probability_of_improvement(scores: Array, others: Array) -> Estimate:
    """The chance that a trial of one agent beats a trial of another, in a world drawn at random.

    Both are (worlds, trials), and a tie counts half. The bootstrap resamples the same trials for
    both agents and in all worlds, since they share the luck of a seed.
    """
    ahead = np.mean(
        [(1 + np.sign(np.subtract.outer(*pair))) / 2 for pair in zip(scores, others, strict=True)],
        axis=0,
    )
    if (trials := len(ahead)) < 2:
        return Estimate(float(ahead.mean()), np.nan, np.nan)
    even = np.full(trials, 1 / trials)
    weights = np.random.default_rng(0).multinomial(trials, even, _RESAMPLES) / trials
    resampled = (weights @ ahead * weights).sum(axis=1)
    return Estimate(float(ahead.mean()), *np.percentile(resampled, [2.5, 97.5]).tolist())
